// Package release pins the released commit, which the file COMMIT names. Its archive is a network
// that the released program ran and left on disk, and its tests open that with today's code.
package release

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/shardmint/shardmint/wire"
)

const (
	// Archive holds the homes node0, node1, … and ManifestFile. Its path starts in this package.
	Archive = "testdata/network.tar.gz"
	// ManifestFile holds a Manifest as JSON.
	ManifestFile = "manifest.json"
)

// Manifest says what the homes in the archive hold.
type Manifest struct {
	// Miners are the nodes of each shard's two seats. The first of each pair was killed, and the
	// second was stopped in good order. Shard 1's second went first, so that shard is stalled.
	Miners     [2][2]int
	HeaderNode int
	// Voted is a GC1 vote of shard 1's first miner, at the height that is still under way.
	Voted wire.Ballot
	// Unread are transfers from dev0 on shard 0 to dev1 on shard 1, which has not read them.
	Unread []Transfer
	// Snapshot is the height of shard 0's newest snapshot, which carries those messages.
	Snapshot int64
	// Answers are the released program's, with each node started alone on what the archive holds.
	Answers []Answer
}

// Transfer is a committed transaction.
type Transfer struct {
	Hash   string
	Amount uint64
}

// Answer is what some nodes answered to a GET.
type Answer struct {
	Nodes  []int
	Path   string
	Result json.RawMessage
}

// Ask decodes the result of a GET to a node's RPC.
func Ask[T any](url string) (result T, err error) {
	response, err := (&http.Client{Timeout: time.Minute}).Get(url)
	if err != nil {
		return result, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return result, err
	}
	var envelope struct{ Result *T }
	if err := json.Unmarshal(body, &envelope); err != nil {
		return result, fmt.Errorf("%s: %w", url, err)
	}
	if envelope.Result == nil {
		return result, fmt.Errorf("%s: %s", url, body)
	}
	return *envelope.Result, nil
}

// Round is the part of consensus_state that a node alone can know only from its consensus log.
type Round struct {
	State struct {
		Proposal  string `json:"proposal_block_hash"`
		Shardmint struct {
			Tallies []struct {
				Step  string
				Block string `json:"block_hash"`
			}
		}
	} `json:"round_state"`
}

// Vote returns the block of the first vote at a step, and whether there is such a vote.
func (r Round) Vote(step string) (block string, voted bool) {
	for _, tally := range r.State.Shardmint.Tallies {
		if tally.Step == step {
			return tally.Block, true
		}
	}
	return "", false
}
