package main

import (
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/internal/test/release"
	"github.com/shardmint/shardmint/wire"
)

// snapshotInterval is coin's, while its state is small.
const snapshotInterval = 20

// makeHistory runs a network, and leaves its homes as release.Manifest describes them.
func (n *network) makeHistory() (*release.Manifest, error) {
	m := &release.Manifest{HeaderNode: nodes - 1}
	for _, step := range []func(*release.Manifest) error{n.launch, n.trade, n.stallShard1, n.leaveUnread, n.stopAll} {
		if err := step(m); err != nil {
			return nil, err
		}
	}
	return m, nil
}

func (n *network) launch(m *release.Manifest) error {
	err := n.run("testnet", "--out", n.dir, "--chain-id", "pinned", "--shards", "2", "--miners", "4", "--header-nodes", "1",
		"--epoch-length", "0", "--base-port", fmt.Sprint(basePort))
	if err != nil {
		return err
	}
	var seated [2][]int
	for i := range nodes {
		// No clock that runs the tests is before this genesis.
		genesis, err := os.ReadFile(n.home(i).GenesisFile())
		if err != nil {
			return err
		}
		genesis = regexp.MustCompile(`"genesis_time": "[^"]*"`).ReplaceAll(genesis, []byte(`"genesis_time": "2020-01-01T00:00:00Z"`))
		if err := os.WriteFile(n.home(i).GenesisFile(), genesis, 0o600); err != nil {
			return err
		}
		if err := n.start(i); err != nil {
			return err
		}
	}
	for i := range nodes {
		s, err := await(i, "/shards", func(s shards) bool { return s.Shards[0].Height > 0 && s.Shards[1].Height > 0 })
		if err != nil {
			return err
		}
		for shard := range seated {
			if s.Shards[shard].Seated {
				seated[shard] = append(seated[shard], i)
			}
		}
	}
	for shard, miners := range seated {
		if len(miners) != 2 {
			return fmt.Errorf("the miners of shard %d are %v, not two", shard, miners)
		}
		m.Miners[shard] = [2]int(miners)
	}
	return nil
}

// trade moves coins across in both directions, stakes some, and makes a block for a .bulk file.
func (n *network) trade(m *release.Manifest) error {
	for _, command := range []string{"send dev0 dev1 100 --memo rent --fee 3", "send dev1 dev0 40 --fee 2", "send dev1 dev3 7", "stake dev3 1000"} {
		if err := n.run(append(strings.Fields(command), "--home", string(n.home(0)))...); err != nil {
			return err
		}
	}
	// The first nonce goes last, so that all wait for it and share a block.
	var hash string
	for nonce := 99; nonce >= 0; nonce-- {
		var err error
		if hash, err = n.transfer(m, "dev2", "dev0", coin.Tx{Nonce: uint64(nonce), Amount: 1, Memo: strings.Repeat("m", 255)}); err != nil {
			return err
		}
	}
	_, err := awaitCommit(m, hash)
	return err
}

// transfer broadcasts to shard 0, and returns the transaction's hash.
func (n *network) transfer(m *release.Manifest, from, to string, tx coin.Tx) (string, error) {
	key, err := n.home(0).AccountKey(from)
	if err != nil {
		return "", err
	}
	tx.Kind = coin.KindTransfer
	if tx.To, err = n.address(to); err != nil {
		return "", err
	}
	signed, err := tx.Sign(key, coin.NetworkOf("pinned.shard0of2"))
	if err != nil {
		return "", err
	}
	checked, err := release.Ask[struct {
		Code      uint32
		Log, Hash string
	}](url(m.Miners[0][0], fmt.Sprintf("/shard/0/broadcast_tx_sync?tx=0x%x", signed)))
	if err == nil && checked.Code != 0 {
		err = errors.New(checked.Log)
	}
	return checked.Hash, err
}

func (n *network) address(account string) (coin.Address, error) {
	key, err := n.home(0).AccountKey(account)
	if err != nil {
		return coin.Address{}, err
	}
	return coin.AddressOf(key.Public().(ed25519.PublicKey)), nil
}

func awaitCommit(m *release.Manifest, hash string) (height int64, err error) {
	type committed struct {
		Height int64 `json:",string"`
	}
	tx, err := await(m.Miners[0][0], "/shard/0/tx?hash="+hash, func(committed) bool { return true })
	return tx.Height, err
}

// stallShard1 stops one miner, at a height where the other is the leader and so has a block to vote for.
func (n *network) stallShard1(m *release.Manifest) error {
	left, partner := m.Miners[1][0], m.Miners[1][1]
	for height := int64(snapshotInterval); ; {
		if _, err := awaitHeight(left, 1, height+2); err != nil {
			return err
		}
		if err := n.stop(partner); err != nil {
			return err
		}
		round, err := awaitStall(left, 1)
		if err != nil {
			return err
		}
		if height, err = awaitHeight(left, 1, 0); err != nil {
			return err
		}
		if block, voted := round.Vote("GC1"); voted {
			m.Voted = wire.Ballot{Shard: 1, Height: height + 1, Step: wire.StepGC1}
			_, err := hex.Decode(m.Voted.Block[:], []byte(block))
			return err
		}
		if err := n.start(partner); err != nil {
			return err
		}
	}
}

func (n *network) leaveUnread(m *release.Manifest) error {
	for i, amount := range []uint64{1000, 200, 30} {
		hash, err := n.transfer(m, "dev0", "dev1", coin.Tx{Nonce: uint64(1 + i), Amount: amount})
		if err != nil {
			return err
		}
		height, err := awaitCommit(m, hash)
		if err != nil {
			return err
		}
		m.Unread = append(m.Unread, release.Transfer{Hash: hash, Amount: amount})
		m.Snapshot = (height/snapshotInterval + 1) * snapshotInterval
	}
	for _, i := range append(m.Miners[0][:2:2], m.HeaderNode) {
		if _, err := awaitHeight(i, 0, m.Snapshot+3); err != nil {
			return err
		}
	}
	return nil
}

func (n *network) stopAll(m *release.Manifest) error {
	if err := n.stop(m.Miners[0][1]); err != nil {
		return err
	}
	if _, err := awaitStall(m.Miners[0][0], 0); err != nil {
		return err
	}
	n.kill(m.Miners[0][0])
	n.kill(m.Miners[1][0])
	return n.stop(m.HeaderNode)
}
