package cli

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

const (
	lookInterval     = 200 * time.Millisecond
	progressInterval = 5 * time.Second
	stalledAfter     = 15 * time.Second
	// shardsOnALine keeps a line of progress short.
	shardsOnALine = 6
)

// welcome says where the devnet is and what to try.
func (d *devnet) welcome(p *page) {
	url, shards, nodes := d.nodes[0].RPCURL(), d.network.Genesis.Shards, d.network.Nodes
	last := fmt.Sprintf("%s/shard/%d", url, shards-1)
	data := d.dir
	if d.temporary {
		data += " (removed at exit)"
	}
	p.gap()
	p.row("  Explorer", url+"/explorer")
	p.row("  RPC", fmt.Sprintf("%s for shard 0, and %s/shard/<n> for any", url, url))
	if n := len(nodes) - 1; n > 0 {
		p.row("  Nodes", fmt.Sprintf("node0 on port %d to node%d on port %d", nodes[0].Ports.RPC, n, nodes[n].Ports.RPC))
	}
	p.row("  Data", data)
	p.gap()
	p.line("Try, in another terminal:")
	switch nodes[0].Settings.App {
	case "coin":
		p.line("  shardmint send dev0 dev1 100")
		p.line("  shardmint balance dev1")
	case "kvstore":
		p.line(`  curl '%s/broadcast_tx_commit?tx="name=satoshi"'`, last)
		p.line(`  curl '%s/abci_query?data="name"'`, last)
	default:
		p.line(`  curl '%s/broadcast_tx_commit?tx=0x00'`, last)
		p.line(`  curl '%s/abci_info'`, last)
	}
	p.line("  shardmint status")
	p.gap()
}

// narrate prints the heights now and then, and each change of a committee, until ctx ends.
func (d *devnet) narrate(ctx context.Context) {
	n := narrator{names: map[crypto.PublicKey]string{}}
	for _, m := range d.network.Genesis.Miners {
		n.names[m.PubKey] = m.Name
	}
	ticker := time.NewTicker(lookInterval)
	defer ticker.Stop()
	for {
		now := time.Now()
		for _, line := range n.observe(d.nodes[0].Tips(), now) {
			progress(d.cmd, "%s  %s", now.Format(time.TimeOnly), line)
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

// narrator turns a series of looks at the shards into lines of progress.
type narrator struct {
	names  map[crypto.PublicKey]string
	shards []shardProgress
	// printed is when the heights were last shown, and live whether every shard had moved by then.
	printed time.Time
	live    bool
}

type shardProgress struct {
	tip   wire.Tip
	since time.Time
	moved bool
}

// waits reports whether the shard's genesis time is yet to come.
func (s shardProgress) waits(now time.Time) bool {
	return s.tip.Certificate == nil && now.Before(s.tip.Time)
}

func (n *narrator) observe(tips []wire.Tip, now time.Time) (lines []string) {
	if n.shards == nil {
		for _, tip := range tips {
			n.shards = append(n.shards, shardProgress{tip: tip, since: now})
		}
		n.printed = now
	}
	live := true
	for i, tip := range tips {
		if s := n.shards[i]; tip.Height != s.tip.Height {
			if change := n.change(s.tip.Next, tip.Next); change != "" {
				lines = append(lines, fmt.Sprintf("shard %d reshards: %s", i, change))
			}
			n.shards[i] = shardProgress{tip, now, true}
		}
		if n.shards[i].waits(now) {
			n.shards[i].since = tip.Time
		}
		live = live && n.shards[i].moved
	}
	if live != n.live || now.Sub(n.printed) >= progressInterval {
		n.printed, n.live = now, live
		lines = append(lines, n.heights(now))
	}
	return lines
}

func (n *narrator) heights(now time.Time) string {
	var parts []string
	for i, s := range n.shards {
		if s.waits(now) {
			parts = append(parts, fmt.Sprintf("shard %d begins in %s", i, s.tip.Time.Sub(now).Round(time.Second)))
		} else if still := now.Sub(s.since); still >= stalledAfter {
			parts = append(parts, fmt.Sprintf("shard %d stalled at %d for %s", i, s.tip.Height, still.Round(time.Second)))
		} else if i < shardsOnALine {
			parts = append(parts, fmt.Sprintf("shard %d at height %d", i, s.tip.Height))
		}
	}
	if more := len(n.shards) - len(parts); more > 0 {
		parts = append(parts, fmt.Sprintf("%d more advancing", more))
	}
	return strings.Join(parts, ", ")
}

// change says who joined a committee and who left it.
func (n *narrator) change(before, after *wire.Committee) string {
	var parts []string
	only := func(in, notIn *wire.Committee, verb string) {
		for _, m := range in.Members() {
			if _, ok := notIn.IndexOf(m.Key.Address()); ok {
				continue
			}
			name := n.names[m.Key]
			if name == "" {
				name = "miner " + m.Key.Address().String()[:8]
			}
			parts = append(parts, name+" "+verb)
		}
	}
	only(after, before, "joins")
	only(before, after, "leaves")
	return strings.Join(parts, ", ")
}
