package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/crypto"
)

// What the audit can find.
var (
	errFork        = errors.New("nodes have different headers")
	errBehind      = errors.New("a node lacks headers")
	errTransaction = errors.New("a transaction is not there exactly once")
	errSupply      = errors.New("coins are not where they belong")
	errSignedTwice = errors.New("a miner signed twice")
	errLog         = errors.New("a node logged a failure")
)

// audit returns the first breach of each rule.
func (r *record) audit() error {
	return errors.Join(r.checkHeaders(), r.checkTransactions(), r.checkSupply(), r.checkBalances(), r.checkSignatures(), r.checkLogs())
}

func (r *record) checkHeaders() error {
	var short error
	for n, chains := range r.headers {
		for shard, chain := range chains {
			first := r.headers[0][shard]
			for i := range min(len(chain), len(first)) {
				if a, b := first[i].Own.Hash, chain[i].Own.Hash; len(a) == 0 || !bytes.Equal(a, b) {
					return fmt.Errorf("%w: at height %d of shard %d node0 has %s and node%d has %s", errFork, i+1, shard, a, n, b)
				}
			}
			if len(chain) != len(r.blocks[shard]) {
				short = fmt.Errorf("%w: node%d has %d of shard %d's %d headers", errBehind, n, len(chain), shard, len(r.blocks[shard]))
			}
		}
	}
	return short
}

// transactions yields those of every block, delivered messages included.
func (r *record) transactions(yield func(place, []byte) bool) {
	for shard, blocks := range r.blocks {
		for i, b := range blocks {
			for _, tx := range b.Block.Data.Txs {
				if !yield(place{uint32(shard), int64(i + 1)}, tx) {
					return
				}
			}
		}
	}
}

func (r *record) checkTransactions() error {
	found := map[crypto.Hash]place{}
	for at, tx := range r.transactions {
		hash := crypto.Sum(tx)
		if earlier, twice := found[hash]; twice {
			return fmt.Errorf("%w: %s is at both %+v and %+v", errTransaction, hash, earlier, at)
		}
		found[hash] = at
	}
	for hash, promised := range r.acked {
		if at, ok := found[hash]; !ok {
			return fmt.Errorf("%w: %s was acknowledged at %+v, and is in no block", errTransaction, hash, promised)
		} else if at != promised {
			return fmt.Errorf("%w: %s was acknowledged at %+v, and is at %+v", errTransaction, hash, promised, at)
		}
	}
	return nil
}

// checkSupply holds both the accounts and the application's own totals against genesis.
func (r *record) checkSupply() error {
	var supply, balances, held, underWay uint64
	for address, balance := range r.genesis {
		supply += balance
		balances += r.accounts[address].Balance
	}
	for _, s := range r.supplies {
		held += s.Held()
		underWay += s.Sent - s.Received
	}
	if balances != supply || held != supply || underWay != 0 {
		return fmt.Errorf("%w: of %d coins the accounts have %d, and the shards count %d held and %d under way", errSupply, supply, balances, held, int64(underWay))
	}
	return nil
}

// checkBalances works every account out from the transfers in the blocks. The load has no fees, and
// is too light for a message to bounce.
func (r *record) checkBalances() error {
	want := map[coin.Address]*coin.Account{}
	for address, balance := range r.genesis {
		want[address] = &coin.Account{Balance: balance}
	}
	for at, raw := range r.transactions {
		if crossshard.Reserved(raw) {
			continue
		}
		tx, err := coin.DecodeTx(raw)
		if err != nil || want[tx.From()] == nil || want[tx.To] == nil {
			return fmt.Errorf("%w: nobody sent the transaction %X at %+v", errTransaction, raw, at)
		}
		want[tx.From()].Nonce++
		want[tx.From()].Balance -= tx.Amount
		want[tx.To].Balance += tx.Amount
	}
	for address, account := range want {
		if r.accounts[address] != *account {
			return fmt.Errorf("%w: the blocks give %s %+v, and it has %+v", errSupply, address, *account, r.accounts[address])
		}
	}
	return nil
}

// checkSignatures looks in three places: the votes that nodes saw, their logs, and the blocks.
func (r *record) checkSignatures() error {
	if len(r.votes.conflicts) > 0 {
		return fmt.Errorf("%w: %w", errSignedTwice, r.votes.conflicts[0])
	}
	for n, log := range r.logs {
		for line := range strings.Lines(log) {
			if strings.Contains(line, "signed twice") {
				return fmt.Errorf("%w: node%d logged %s", errSignedTwice, n, strings.TrimSpace(line))
			}
		}
	}
	for shard, blocks := range r.blocks {
		for i, b := range blocks {
			if len(b.Block.Evidence.Evidence) > 0 {
				return fmt.Errorf("%w: block %d of shard %d holds evidence", errSignedTwice, i+1, shard)
			}
		}
	}
	return nil
}

// checkLogs refuses errors, and lines that are no log records, such as a panic's.
func (r *record) checkLogs() error {
	for n, log := range r.logs {
		for line := range strings.Lines(log) {
			var entry struct{ Level string }
			failed := json.Unmarshal([]byte(line), &entry) != nil || entry.Level == "ERROR"
			if expected := n == r.smallDisk && namesFullDisk(line); failed && !expected {
				return fmt.Errorf("%w: node%d: %.500s", errLog, n, strings.TrimSpace(line))
			}
		}
	}
	return nil
}

// handovers counts the changes of committee in node0's chains.
func (r *record) handovers() (count int) {
	for _, chain := range r.headers[0] {
		for i := 1; i < len(chain); i++ {
			if !bytes.Equal(chain[i].Header.Committee, chain[i-1].Header.Committee) {
				count++
			}
		}
	}
	return count
}
