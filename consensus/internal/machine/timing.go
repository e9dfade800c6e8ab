package machine

import (
	"slices"
	"time"
)

const (
	// maxDrift is how far ahead of a member's clock a fresh block may be dated. It never widens,
	// so that no leader can push time forward.
	maxDrift    = 2 * time.Second
	minTimeStep = time.Millisecond
	// minSortition is the shortest wait for credentials. It covers scheduling jitter when recent ones have
	// arrived at once.
	minSortition = 20 * time.Millisecond
	minPause     = 50 * time.Millisecond
	maxPause     = 500 * time.Millisecond
	// historyHeights is how many recent heights determine the length of sortition.
	historyHeights = 16
	// distrustHeights is for how many heights sortition runs its full length after a forged credential.
	distrustHeights = 1000
	// clockCheck is how often a member reads its clock while it waits for the genesis time, since the
	// clock may be adjusted.
	clockCheck = time.Second
)

// Timing sets the pace. No field may be zero; safety depends on none.
type Timing struct {
	BlockInterval, IdleInterval, RoundTimeout, RoundTimeoutGrowth time.Duration
}

func (t Timing) timeout(round uint32) time.Duration {
	return t.RoundTimeout + time.Duration(round)*t.RoundTimeoutGrowth
}

// maxAge is how far behind a member's clock a fresh block may be dated when it arrives.
func (t Timing) maxAge(round uint32) time.Duration { return 2*maxDrift + t.timeout(round) }

// pause is the least time before a request or a message is repeated.
func (t Timing) pause() time.Duration { return min(max(t.RoundTimeout/4, minPause), maxPause) }

// BlockTime returns the time for a block made now.
func BlockTime(now, parent time.Time) time.Time {
	return later(now.Round(0), parent.Add(minTimeStep)).UTC()
}

func later(a, b time.Time) time.Time {
	if a.Before(b) {
		return b
	}
	return a
}

// times is a round's schedule, by the member's own clock.
type times struct {
	sortitionEnds time.Time
	// The leader proposes no sooner than earliest, and no later than due.
	earliest, due time.Time
	// leaderTimeout is when members stop waiting for the proposal of the best credential.
	leaderTimeout time.Time
	// deadline is when BA begins.
	deadline time.Time

	resendAt    time.Time
	resendPause time.Duration
}

// launch starts the first height's timers once the genesis time has come. Later heights do not wait for
// their parent's time: one block from a clock that is ahead would stall the shard for as long as that
// clock is off.
func (m *Machine) launch() {
	if !m.beforeGenesis {
		return
	}
	if !m.reached(m.tip.Time) {
		m.reached(m.now.Add(clockCheck))
		return
	}
	m.beforeGenesis, m.began, m.lateness = false, m.now, 0
	m.schedule(m.round)
}

func (m *Machine) schedule(r *round) {
	t := m.timing
	r.sortitionEnds = m.now.Add(m.history.sortitionLength() + time.Duration(r.number)*t.RoundTimeoutGrowth/4)
	r.earliest, r.due = m.now, m.now
	if r.number == 0 {
		// The intervals count from the parent's time, clamped so that a wrong clock shifts them by one
		// BlockInterval at most.
		parent := m.now.Add(-min(max(m.now.Sub(m.tip.Time), 0), t.BlockInterval))
		r.earliest, r.due = parent.Add(t.BlockInterval), parent.Add(t.IdleInterval)
	}
	overdue := later(r.due, r.sortitionEnds)
	r.leaderTimeout, r.deadline = overdue.Add(t.timeout(r.number)/2), overdue.Add(t.timeout(r.number))
	r.progress(m.now, t)
}

// progress postpones retransmission, since the member is not stuck.
func (r *round) progress(now time.Time, t Timing) {
	r.resendAt, r.resendPause = now.Add(t.pause()), t.pause()
}

// history records how long the winning credentials of recent heights took to arrive.
type history struct {
	lateness [historyHeights]time.Duration
	next     int
	limit    time.Duration
	distrust int
}

func newHistory(t Timing) history {
	h := history{limit: t.RoundTimeout / 3}
	h.add(t.RoundTimeout / 8)
	return h
}

func (h *history) add(lateness time.Duration) {
	h.lateness[h.next] = lateness
	h.next = (h.next + 1) % historyHeights
	h.distrust = max(h.distrust-1, 0)
}

func (h *history) sortitionLength() time.Duration {
	return min(minSortition+slices.Max(h.lateness[:])*3/2, h.limit)
}

func (h *history) distrustUnverified()    { h.distrust = distrustHeights }
func (h *history) trustsUnverified() bool { return h.distrust == 0 }
