package mempool

import (
	"time"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// Spread returns the set of those transactions that are worth sending by hash: they came from a
// peer, or were admitted from a client at least this long ago.
func (p *Pool) Spread(txs []wire.Tx, ownAge time.Duration) wire.Bitmap {
	spread, before := wire.NewBitmap(len(txs)), p.clock.at(time.Now().Add(-ownAge))
	p.mu.Lock()
	defer p.mu.Unlock()
	for i := range txs {
		e := p.entry(&txs[i].Hash)
		if e != nil && len(e.Bytes) > len(crypto.Hash{}) && (!e.own || e.admitted != 0 && e.admitted <= before) {
			spread.Set(i)
		}
	}
	return spread
}

// Find sets the Bytes of each transaction that has none, if the pool holds it, checked or not.
func (p *Pool) Find(txs []wire.Tx) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i := range txs {
		if tx := &txs[i]; tx.Bytes == nil {
			if e := p.entry(&tx.Hash); e != nil {
				tx.Bytes = e.Bytes
			}
		}
	}
}
