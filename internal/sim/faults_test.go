package sim

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/shardmint/shardmint/internal/sim/simdisk"
	"github.com/shardmint/shardmint/internal/sim/simnet"
	"github.com/shardmint/shardmint/internal/tools/audit"
)

// A fault begins when it is called, and returns what ends it. Faults that overlap hit different machines.
type fault func(w *world, among []*machine) (end func())

var cut = simnet.Link{Cut: true}

func all(machines []*machine, do func(*machine)) {
	for _, m := range machines {
		do(m)
	}
}

// atChange calls do in place of a machine's nth change from now to a path that contains part.
func atChange(m *machine, part string, n int, do func(simdisk.Op) error) {
	var left atomic.Int64
	left.Store(int64(n))
	m.disk.Watch(func(op simdisk.Op) error {
		if strings.Contains(op.Path, part) && left.Add(-1) == 0 {
			return do(op)
		}
		return nil
	})
}

// drawPlace picks where on a disk a fault strikes, so that files that seldom change get their turn.
func (w *world) drawPlace() (part string, n int) {
	part = pick(w.random, "", "", "", "/blocks", "/app", "/snapshot", "/consensus", "/signer", "/headers", "/index")
	return part, 1 + w.random.IntN(pick(w.random, 4, 16, 64))
}

// loseAt has all the machines lose power as the first of them comes to a change.
func (w *world) loseAt(hit []*machine, part string, n int) (end func()) {
	atChange(hit[0], part, n, func(op simdisk.Op) error {
		w.trace.add("sim", "power fails as %s is about to %s %s", hit[0], op.Kind, strings.TrimPrefix(op.Path, hit[0].home.DataDir()))
		w.trace.mark(powerAtWrite, 1)
		all(hit, (*machine).powerOff)
		return nil
	})
	return func() {
		hit[0].disk.Watch(nil)
		all(hit, (*machine).powerOff)
		all(hit, (*machine).restart)
	}
}

func powerLoss(w *world, hit []*machine) func() {
	part, n := w.drawPlace()
	return w.loseAt(hit, part, n)
}

// powerLossInRecovery strikes again while a node starts after a kill, when what it finds may not be durable.
func powerLossInRecovery(w *world, hit []*machine) func() {
	m, n := hit[0], 1+w.random.IntN(60)
	m.kill()
	m.reap()
	end := w.loseAt(hit[:1], "", n)
	m.start()
	return end
}

func kill(w *world, hit []*machine) func() {
	part, n := w.drawPlace()
	atChange(hit[0], part, n, func(simdisk.Op) error { all(hit, (*machine).kill); return nil })
	return func() { hit[0].disk.Watch(nil); all(hit, (*machine).restart) }
}

func shutDown(_ *world, hit []*machine) func() {
	all(hit, (*machine).shutDown)
	return func() { all(hit, (*machine).restart) }
}

func diskError(w *world, hit []*machine) func() {
	m := hit[0]
	part, n := w.drawPlace()
	atChange(m, part, n, func(op simdisk.Op) error {
		w.trace.add("sim", "%s fails to %s %s", m, op.Kind, op.Path)
		m.excuse()
		return syscall.EIO
	})
	stop := pick(w.random, m.kill, m.powerOff)
	return func() { m.disk.Watch(nil); stop(); m.restart() }
}

// fullDisk leaves too little for the node's reserve, or for its next few writes.
func fullDisk(w *world, hit []*machine) func() {
	m := hit[0]
	m.excuse()
	m.disk.SetFree(pick(w.random, uint64(0), 100, 1<<20))
	return func() { m.kill(); m.disk.SetFree(simdisk.Plenty); m.restart() }
}

// setLinks changes the links from some machines to others, until end is called.
func (w *world) setLinks(from, to []*machine, link simnet.Link) (end func()) {
	set := func(link simnet.Link) {
		for _, a := range from {
			for _, b := range to {
				w.net.SetLink(a.addr, b.addr, link)
			}
		}
	}
	set(link)
	return func() { set(w.shape.link) }
}

func (w *world) others(than []*machine) []*machine {
	return slices.DeleteFunc(slices.Clone(w.machines), func(m *machine) bool { return slices.Contains(than, m) })
}

func (w *world) setBothWays(these, those []*machine, link simnet.Link) (end func()) {
	out, in := w.setLinks(these, those, link), w.setLinks(those, these, link)
	return func() { out(); in() }
}

func partition(w *world, hit []*machine) func() { return w.setBothWays(hit, w.others(hit), cut) }

func oneWayPartition(w *world, hit []*machine) func() {
	return w.setLinks(hit, w.others(hit), cut)
}

func delay(w *world, hit []*machine) func() {
	return w.setBothWays(hit, w.others(hit), simnet.Link{Delay: between(w.random, 100*time.Millisecond, time.Second), Jitter: 300 * time.Millisecond})
}

func loss(w *world, hit []*machine) func() {
	link := w.shape.link
	link.Loss = pick(w.random, 0.05, 0.3)
	return w.setBothWays(hit, w.others(hit), link)
}

func wrongClock(w *world, hit []*machine) func() {
	m := hit[0]
	right := m.skew
	m.skew = pick(w.random, -time.Hour, -5*time.Second, 5*time.Second)
	w.trace.add("sim", "%s's clock is off by %v", m, m.skew)
	m.restart()
	return func() { m.skew = right; m.restart() }
}

func slowApp(w *world, hit []*machine) func() {
	lag := between(w.random, 100*time.Millisecond, 2*time.Second)
	all(hit, func(m *machine) { m.lag.Store(int64(lag)) })
	return func() { all(hit, func(m *machine) { m.lag.Store(0) }) }
}

func crashingApp(w *world, hit []*machine) func() {
	calls := 1 + w.random.Int64N(10)
	all(hit, func(m *machine) { m.excuse(); m.running.Load().crashIn.Store(calls) })
	return func() { all(hit, (*machine).restart) }
}

// loseAfterBulk brings about a block that is too large for the database, and has the power fail n
// changes after the first machine begins to store it.
func (w *world) loseAfterBulk(hit []*machine, n int) (end func()) {
	end = w.loseAt(hit, "", 0)
	atChange(hit[0], ".bulk", 1, func(simdisk.Op) error { w.loseAt(hit, "", n); return nil })
	w.flood()
	return end
}

func powerLossUnderFlood(w *world, hit []*machine) func() {
	return w.loseAfterBulk(hit, 1+w.random.IntN(40))
}

var faults = []struct {
	name  string
	begin fault
}{
	{"power loss", powerLoss}, {"power loss", powerLoss}, {"power loss", powerLoss},
	{"power loss in recovery", powerLossInRecovery}, {"power loss under a flood", powerLossUnderFlood},
	{"kill", kill}, {"shutdown", shutDown}, {"disk error", diskError}, {"full disk", fullDisk},
	{"partition", partition}, {"partition", partition}, {"one-way partition", oneWayPartition}, {"delay", delay}, {"loss", loss},
	{"wrong clock", wrongClock}, {"slow application", slowApp}, {"crashing application", crashingApp},
}

// episode is one fault, or two at once, on one machine, on some or on all.
func (w *world) episode() {
	free := w.inUse()
	w.random.Shuffle(len(free), func(i, j int) { free[i], free[j] = free[j], free[i] })
	var ends []func()
	for range pick(w.random, 1, 1, 2) {
		if len(free) == 0 {
			break
		}
		f, count := pick(w.random, faults...), pick(w.random, 1, 1+w.random.IntN(len(free)), len(free))
		w.trace.add("sim", "FAULT: %s among %v", f.name, free[:count])
		ends, free = append(ends, f.begin(w, free[:count])), free[count:]
	}
	w.sleep(between(w.random, 500*time.Millisecond, pick(w.random, 4*time.Second, 4*time.Second, 20*time.Second)))
	w.trace.add("sim", "the fault ends")
	for _, end := range ends {
		end()
	}
}

// wipe deletes folders of a node's data, as the docs advise for damage. A member then lacks its
// consensus log, so the others must be well.
func (w *world) wipe(m *machine, folders ...string) {
	w.trace.add("sim", "FAULT: %s loses %v", m, folders)
	m.kill()
	m.reap()
	mount := m.disk.Mount()
	for _, folder := range folders {
		w.check(mount.RemoveAll(filepath.Join(m.home.DataDir(), folder)))
	}
	w.check(mount.SyncDir(m.home.DataDir()))
	m.start()
}

// awaitLevel waits until the honest among the machines have all that any has now.
func (w *world) awaitLevel(machines []*machine) {
	n := w.network(slices.DeleteFunc(slices.Clone(machines), func(m *machine) bool { return m.lie != honest }))
	var heights []int64
	for _, tip := range n.Tips(w.ctx) {
		heights = append(heights, tip.Height)
	}
	w.check(n.AwaitHeights(w.ctx, heights))
}

func (w *world) awaitArchived(shard int, height int64) {
	w.check(audit.Await(w.ctx, audit.Patience, func() error {
		if have := w.archived[shard].Load(); have < height {
			return fmt.Errorf("the archive has shard %d to height %d, with %d awaited", shard, have, height)
		}
		return nil
	}))
}
