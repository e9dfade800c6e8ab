package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/shardmint/shardmint/internal/test/release"
)

// recordAnswers starts each node alone, so that it can neither commit nor ask a peer.
func (n *network) recordAnswers(m *release.Manifest) error {
	for i := range nodes {
		if err := n.start(i); err != nil {
			return err
		}
		paths, err := n.questions(m, i)
		if err != nil {
			return err
		}
		for _, path := range paths {
			result, err := await(i, path, func(json.RawMessage) bool { return true })
			if err != nil {
				return err
			}
			same := slices.IndexFunc(m.Answers, func(a release.Answer) bool { return a.Path == path && bytes.Equal(a.Result, result) })
			if same < 0 {
				same, m.Answers = len(m.Answers), append(m.Answers, release.Answer{Path: path, Result: result})
			}
			m.Answers[same].Nodes = append(m.Answers[same].Nodes, i)
		}
		n.kill(i)
	}
	return nil
}

// questions lists the paths that read all that a node has stored.
func (n *network) questions(m *release.Manifest, i int) (paths []string, err error) {
	for shard, miners := range m.Miners {
		ask := func(format string, args ...any) {
			paths = append(paths, fmt.Sprint("/shard/", shard, "/")+fmt.Sprintf(format, args...))
		}
		holds := slices.Contains(miners[:], i)
		if holds {
			if _, err := awaitStall(i, shard); err != nil {
				return nil, err
			}
		}
		tip, err := awaitHeight(i, shard, 1)
		if err != nil {
			return nil, err
		}
		ask("validators?height=%d", tip)
		for height := int64(1); height <= tip; height++ {
			ask("commit?height=%d", height)
			if holds {
				ask("block?height=%d", height)
				ask("block_results?height=%d", height)
			}
		}
		if !holds {
			continue
		}
		ask("consensus_params?height=%d", tip)
		ask(`block_search?query="block.height>%d"`, tip-3)
		ask(`abci_query?path="/supply"`)
		for _, account := range []int{shard, shard + 2} {
			address, err := n.address(fmt.Sprint("dev", account))
			if err != nil {
				return nil, err
			}
			ask(`abci_query?path="/account"&data="%s"&prove=true`, address)
			ask(`abci_query?path="/account"&data="%s"&height=2`, address)
			ask(`tx_search?query="transfer.sender='%s'"&per_page=5&prove=true`, address)
			ask(`tx_search?query="transfer.recipient='%s'"&per_page=5&order_by="desc"`, address)
		}
		if shard == 0 {
			paths = append(paths, "/plan")
			for _, transfer := range m.Unread {
				ask("tx?hash=%s&prove=true", transfer.Hash)
			}
		}
	}
	return paths, nil
}
