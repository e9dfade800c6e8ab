package audit

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/crypto"
)

// What the audit can find.
var (
	ErrFork        = errors.New("nodes have different headers")
	ErrBehind      = errors.New("a node lacks headers")
	ErrTransaction = errors.New("a transaction is not there exactly once")
	ErrSupply      = errors.New("coins are not where they belong")
	ErrSignedTwice = errors.New("a miner signed twice")
	ErrLog         = errors.New("a node logged a failure")
)

// Audit returns the first breach of each rule.
func (r *Record) Audit() error {
	return errors.Join(r.checkHeaders(), r.checkTransactions(), r.checkSupply(), r.checkBalances(), r.checkSignatures(), r.CheckLogs())
}

func (r *Record) checkHeaders() error {
	type sighting struct {
		node int
		hash []byte
	}
	first := map[place]sighting{}
	var short error
	for n, chains := range r.Headers {
		for shard, chain := range chains {
			var last int64
			for _, h := range chain {
				at := place{uint32(shard), h.Header.Height}
				if _, seen := first[at]; !seen {
					first[at] = sighting{n, h.Own.Hash}
				}
				if a := first[at]; len(a.hash) == 0 || !bytes.Equal(a.hash, h.Own.Hash) {
					return fmt.Errorf("%w: at height %d of shard %d node%d has %X and node%d has %s", ErrFork, at.height, shard, a.node, a.hash, n, h.Own.Hash)
				}
				last = at.height
			}
			if last != int64(len(r.blocks[shard])) {
				short = fmt.Errorf("%w: node%d has shard %d to height %d of %d", ErrBehind, n, shard, last, len(r.blocks[shard]))
			}
		}
	}
	return short
}

// transactions yields those of every block, delivered messages included.
func (r *Record) transactions(yield func(place, []byte) bool) {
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

func (r *Record) checkTransactions() error {
	found := map[crypto.Hash]place{}
	for at, tx := range r.transactions {
		hash := crypto.Sum(tx)
		if earlier, twice := found[hash]; twice {
			return fmt.Errorf("%w: %s is at both %+v and %+v", ErrTransaction, hash, earlier, at)
		}
		found[hash] = at
	}
	for hash, promised := range r.acked {
		if at, ok := found[hash]; !ok {
			return fmt.Errorf("%w: %s was acknowledged at %+v, and is in no block", ErrTransaction, hash, promised)
		} else if at != promised {
			return fmt.Errorf("%w: %s was acknowledged at %+v, and is at %+v", ErrTransaction, hash, promised, at)
		}
	}
	return nil
}

// checkSupply holds both the accounts and the application's own totals against genesis.
func (r *Record) checkSupply() error {
	var supply, accounts, balances, held, underWay uint64
	for address, balance := range r.genesis {
		supply += balance
		accounts += r.accounts[address].Balance
	}
	for _, s := range r.supplies {
		balances += s.Balances
		held += s.Held()
		underWay += s.Sent - s.Received
	}
	if accounts != balances || held != supply || underWay != 0 {
		return fmt.Errorf("%w: of %d coins the shards count %d held and %d under way; they count %d in accounts, which have %d",
			ErrSupply, supply, held, int64(underWay), balances, accounts)
	}
	return nil
}

// checkBalances works every account out from the transfers in the blocks. The load has no fees, and
// is too light for a message to bounce. A staker's balance is left to checkSupply.
func (r *Record) checkBalances() error {
	want := map[coin.Address]*coin.Account{}
	for address, balance := range r.genesis {
		want[address] = &coin.Account{Balance: balance}
	}
	stakers := map[coin.Address]bool{}
	for at, raw := range r.transactions {
		if crossshard.Reserved(raw) {
			continue
		}
		tx, err := coin.DecodeTx(raw)
		if err != nil || want[tx.From()] == nil || tx.Kind == coin.KindTransfer && want[tx.To] == nil {
			return fmt.Errorf("%w: nobody sent the transaction %X at %+v", ErrTransaction, raw, at)
		}
		want[tx.From()].Nonce++
		if tx.Kind != coin.KindTransfer {
			stakers[tx.From()] = true
			continue
		}
		want[tx.From()].Balance -= tx.Amount
		want[tx.To].Balance += tx.Amount
	}
	for address, account := range want {
		if stakers[address] {
			account.Balance = r.accounts[address].Balance
		}
		if r.accounts[address] != *account {
			return fmt.Errorf("%w: the blocks give %s %+v, and it has %+v", ErrSupply, address, *account, r.accounts[address])
		}
	}
	return nil
}

// checkSignatures looks in three places: the votes that nodes saw, their logs, and the blocks.
func (r *Record) checkSignatures() error {
	if err := r.votes.Conflict(r.Cheats); err != nil {
		return fmt.Errorf("%w: %w", ErrSignedTwice, err)
	}
	for n, log := range r.Logs {
		for line := range strings.Lines(log) {
			if strings.Contains(line, "signed twice") && !slices.ContainsFunc(r.Cheats, func(miner string) bool { return strings.Contains(line, miner) }) {
				return fmt.Errorf("%w: node%d logged %s", ErrSignedTwice, n, strings.TrimSpace(line))
			}
		}
	}
	for shard, blocks := range r.blocks {
		for i, b := range blocks {
			for _, e := range b.Block.Evidence.Evidence {
				if miner := e.Value.Vote.Miner; !slices.Contains(r.Cheats, miner) {
					return fmt.Errorf("%w: block %d of shard %d holds evidence against %s", ErrSignedTwice, i+1, shard, miner)
				}
			}
		}
	}
	return nil
}

// CheckLogs refuses errors, and lines that are no log records, such as a panic's.
func (r *Record) CheckLogs() error {
	for n, log := range r.Logs {
		for line := range strings.Lines(log) {
			var entry struct{ Level string }
			failed := json.Unmarshal([]byte(line), &entry) != nil || entry.Level == "ERROR"
			if failed && (r.Excused == nil || !r.Excused(n, line)) {
				return fmt.Errorf("%w: node%d: %.500s", ErrLog, n, strings.TrimSpace(line))
			}
		}
	}
	return nil
}
