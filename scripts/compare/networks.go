package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/shardmint/shardmint/internal/tools/bench"
	"github.com/shardmint/shardmint/internal/tools/testnet"
)

// CometBFT is quickest with mempool gossip, and commits most without, so both count.
const (
	shardmint   = "Shardmint"
	cometGossip = "CometBFT"
	cometQuiet  = "CometBFT, no gossip"
)

func (c *comparison) start(cluster *bench.Cluster, system string) error {
	app := "noop"
	if c.app == "kvstore" {
		app = "unix://" + filepath.Join(cluster.Dir, "app{node}.sock")
		for i := range validators {
			if err := cluster.Spawn(fmt.Sprint("app", i), c.abciCLI, "kvstore", "--log_level", "error", "--address", testnet.AppOf(app, i)); err != nil {
				return err
			}
		}
	}
	if system == shardmint {
		return cluster.StartShardmint(c.shardmint, testnet.Options{Shards: 1, Miners: validators, App: app})
	}
	return c.startComet(cluster, app, system == cometGossip)
}

func (c *comparison) startComet(cluster *bench.Cluster, app string, gossip bool) error {
	if output, err := exec.Command(c.cometbft, "testnet", "--v", fmt.Sprint(validators), "--o", cluster.Dir).CombinedOutput(); err != nil {
		return fmt.Errorf("cometbft testnet: %w: %s", err, output)
	}
	ports, err := testnet.FreePorts(validators)
	if err != nil {
		return err
	}
	home := func(i int) string { return string(testnet.HomeOf(cluster.Dir, i)) }
	var peers []string
	for i := range validators {
		id, err := exec.Command(c.cometbft, "show-node-id", "--home", home(i)).Output()
		if err != nil {
			return fmt.Errorf("cometbft show-node-id: %w", err)
		}
		peers = append(peers, fmt.Sprintf("%s@127.0.0.1:%d", strings.TrimSpace(string(id)), ports[i].P2P))
	}
	for i := range validators {
		// Each dials those before it, so that no two dial each other at once and both hang up.
		settings, err := toml.Marshal(cometSettings(testnet.AppOf(app, i), ports[i], peers[:i], gossip))
		if err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(home(i), "config", "config.toml"), settings, 0o644); err != nil {
			return err
		}
		if err := cluster.Spawn(fmt.Sprint("node", i), c.cometbft, "start", "--home", home(i)); err != nil {
			return err
		}
		cluster.URLs = append(cluster.URLs, fmt.Sprint("http://127.0.0.1:", ports[i].RPC))
	}
	return nil
}

// table is a part of CometBFT's config.toml. What it leaves out keeps CometBFT's default, which
// has durable writes and the index on.
type table map[string]any

func cometSettings(app string, ports testnet.Ports, peers []string, gossip bool) table {
	return table{
		"proxy_app": app, "log_level": "error",
		"rpc": table{"laddr": fmt.Sprint("tcp://127.0.0.1:", ports.RPC), "max_request_batch_size": 0, "max_body_bytes": 4 << 20},
		"p2p": table{
			"laddr": fmt.Sprint("tcp://127.0.0.1:", ports.P2P), "persistent_peers": strings.Join(peers, ","),
			"persistent_peers_max_dial_period": "1s", "pex": false, "allow_duplicate_ip": true, "addr_book_strict": false,
			"send_rate": 1 << 30, "recv_rate": 1 << 30, "max_packet_msg_payload_size": 64 << 10, "flush_throttle_timeout": "10ms",
		},
		"mempool":   table{"size": 50_000, "cache_size": 200_000, "recheck": false, "broadcast": gossip},
		"consensus": table{"timeout_commit": "100ms", "peer_gossip_sleep_duration": "10ms"},
	}
}
