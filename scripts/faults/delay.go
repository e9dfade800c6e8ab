package main

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/shardmint/shardmint/internal/tools/audit"
	"github.com/shardmint/shardmint/internal/tools/testnet"
)

// leastInRoundZero is the share of heights that must decide in round 0.
const leastInRoundZero = 0.95

func measureDelay(ctx context.Context, l *lab, delay, length time.Duration) error {
	t := trial{load: audit.NewLoad(0, shards, 16), votes: audit.NewVotes()}
	return l.withCluster("delay", shape(t.load, 100), func(c *cluster) error {
		var proxies sync.WaitGroup
		defer proxies.Wait()
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		if err := c.delayLinks(ctx, &proxies, delay); err != nil {
			return err
		}
		if err := c.start(ctx); err != nil {
			return err
		}
		defer t.load.Start(ctx, c.rpc())()
		witness := c.nodes[fullNode]
		from, err := witness.rpc.Heights(ctx)
		if err != nil {
			return err
		}
		if !audit.Sleep(ctx, length) {
			return ctx.Err()
		}
		to, err := witness.rpc.Heights(ctx)
		if err != nil {
			return err
		}
		chains, err := witness.rpc.Chains(ctx, to)
		if err != nil {
			return err
		}
		say("%d transfers with %v of delay each way", t.load.Count(), delay)
		for shard, chain := range chains {
			if err := judgeRounds(shard, chain[from[shard]:], delay); err != nil {
				return err
			}
		}
		return nil
	})
}

// delayLinks makes every node reach its peers through proxies on the gateway of their own network.
func (c *cluster) delayLinks(ctx context.Context, proxies *sync.WaitGroup, delay time.Duration) error {
	if err := c.create(); err != nil {
		return err
	}
	gateway, err := run("", "docker", "network", "inspect", "--format", "{{(index .IPAM.Config 0).Gateway}}", c.bridge)
	if err != nil {
		return err
	}
	if !net.ParseIP(gateway).IsPrivate() {
		return fmt.Errorf("the containers' gateway is %q, and the proxies need a private address there", gateway)
	}
	var addresses []string
	for _, n := range c.nodes {
		listener, err := net.Listen("tcp4", net.JoinHostPort(gateway, "0"))
		if err != nil {
			return err
		}
		addresses = append(addresses, fmt.Sprintf("/ip4/%s/tcp/%d/p2p/%s", gateway, listener.Addr().(*net.TCPAddr).Port, n.ID))
		var mu sync.Mutex
		var ip string // A container has none until it runs.
		target := func() (_ string, err error) {
			mu.Lock()
			defer mu.Unlock()
			if ip == "" {
				_, ip, err = n.process()
			}
			return net.JoinHostPort(ip, strconv.Itoa(testnet.ContainerP2PPort)), err
		}
		proxies.Go(func() { delayProxy(ctx, listener, target, delay) })
	}
	for i, n := range c.nodes {
		n.service.Environment["SHARDMINT_P2P_PEERS"] = strings.Join(slices.Concat(addresses[:i], addresses[i+1:]), ",")
	}
	return nil
}

func judgeRounds(shard int, chain []audit.Header, delay time.Duration) error {
	const leastHeights = 20
	if len(chain) < leastHeights {
		return fmt.Errorf("shard %d decided only %d heights, too few to judge", shard, len(chain))
	}
	first := 0
	for _, h := range chain {
		if h.Own.Certificate != nil && h.Own.Certificate.Round == 0 {
			first++
		}
	}
	share := float64(first) / float64(len(chain))
	pace := chain[len(chain)-1].Header.Time.Sub(chain[0].Header.Time) / time.Duration(len(chain)-1)
	say("shard %d: %d of %d heights decided in round 0 (%.1f%%), one every %v", shard, first, len(chain), 100*share, pace.Round(time.Millisecond))
	switch {
	case pace < 2*delay:
		return fmt.Errorf("shard %d is faster than two steps of voting can be, so its links were not delayed", shard)
	case share < leastInRoundZero:
		return fmt.Errorf("shard %d decided under %.0f%% of its heights in round 0", shard, 100*leastInRoundZero)
	}
	return nil
}
