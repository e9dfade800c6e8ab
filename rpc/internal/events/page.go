package events

import (
	"context"
	"slices"
	"strconv"

	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/shardmint/shardmint/rpc/internal/comet"
	"github.com/shardmint/shardmint/rpc/internal/jsonrpc"
	"github.com/shardmint/shardmint/rpc/internal/limit"
	"github.com/shardmint/shardmint/wire"
)

// pageBytes is how much of a block's events is encoded before any is sent.
const pageBytes = 48 << 10

// page is some encoded events, end to end.
type page struct {
	filter  *Filter
	opening []byte
	data    []byte
	ends    []int
	// claim holds memory for data, of which reserved was claimed before it was encoded.
	claim    *limit.Claim
	reserved int
}

func (s *Subscription) newPage(opening []byte) *page {
	opening = jsonrpc.AppendString(append(slices.Clone(opening), `{"query":`...), s.filter.text)
	return &page{filter: s.filter, claim: s.budget.Claim(), opening: append(opening, `,"data":`...)}
}

// add encodes an event if it matches.
func (p *page) add(a attributes, encode func() ([]byte, error)) error {
	if !p.filter.matches(a) {
		return nil
	}
	data, err := encode()
	p.data = append(append(p.data, p.opening...), data...)
	p.end(a)
	return err
}

func (p *page) end(a attributes) {
	p.data = append(comet.AppendAttributes(append(p.data, `,"events":`...), a), "}}"...)
	p.ends = append(p.ends, len(p.data))
}

func (p *page) flush(ctx context.Context, send func([]byte) error) error {
	defer p.reset()
	start := 0
	for _, end := range p.ends {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := send(p.data[start:end]); err != nil {
			return err
		}
		start = end
	}
	return ctx.Err()
}

// reserve claims memory for what is about to be encoded.
func (p *page) reserve(bytes int) error {
	p.reserved += bytes
	return p.claim.Add(bytes)
}

// settle claims memory for what was encoded beyond that.
func (p *page) settle() error { return p.reserve(max(0, len(p.data)-p.reserved)) }

func (p *page) reset() {
	p.claim.Free()
	p.data, p.ends, p.reserved = nil, p.ends[:0], 0
}

// fill encodes a page of the next block's events, in CometBFT's order: those of the block (item 0),
// one for each transaction, and the updates of validators.
func (s *Subscription) fill(ctx context.Context, p *page, item int) (next int, done bool, err error) {
	var header *wire.CertifiedHeader
	if item == 0 && s.filter.wants(cmttypes.EventNewBlockHeader) {
		if header, err = s.shard.Header(ctx, s.next.height); err != nil {
			return 0, false, err
		}
	}
	if !s.filter.needsBlocks() {
		return 0, true, s.addHeader(p, header)
	}
	e, err := s.load(ctx, s.shard, s.next)
	if err != nil {
		return 0, false, err
	}
	if item == 0 {
		if err := s.addBlock(p, e, header); err != nil {
			return 0, false, err
		}
		item++
	}
	for ; s.filter.wants(cmttypes.EventTx) && item <= len(e.block.Txs); item++ {
		if len(p.data) >= pageBytes {
			return item, false, nil
		}
		s.addTx(p, e, item-1)
	}
	// Only shard 0's updates count.
	if updates := e.results.ValidatorUpdates; len(updates) > 0 && s.next.shard == 0 && s.filter.wants(cmttypes.EventValidatorSetUpdates) {
		err = p.add(attributesOf(cmttypes.EventValidatorSetUpdates, nil), func() ([]byte, error) { return comet.ValidatorsEvent(updates) })
	}
	return 0, true, err
}

func (s *Subscription) addHeader(p *page, header *wire.CertifiedHeader) error {
	if header == nil {
		return nil
	}
	return p.add(attributesOf(cmttypes.EventNewBlockHeader, nil), func() ([]byte, error) { return s.chain.HeaderEvent(header) })
}

func (s *Subscription) addBlock(p *page, e *executed, header *wire.CertifiedHeader) error {
	if s.filter.wants(cmttypes.EventNewBlock) {
		a := attributesOf(cmttypes.EventNewBlock, e.results.Events)
		err := p.add(a, func() ([]byte, error) {
			if err := p.reserve(e.size); err != nil {
				return nil, err
			}
			return s.chain.BlockEvent(e.block, e.results)
		})
		if err != nil {
			return err
		}
	}
	if err := s.addHeader(p, header); err != nil {
		return err
	}
	if s.filter.wants(cmttypes.EventNewBlockEvents) {
		a := attributesOf(cmttypes.EventNewBlockEvents, e.results.Events)
		if err := p.add(a, func() ([]byte, error) { return comet.BlockEventsEvent(s.next.height, e.results) }); err != nil {
			return err
		}
	}
	for i := 0; s.filter.wants(cmttypes.EventNewEvidence) && i < len(e.block.Evidence); i++ {
		a := attributesOf(cmttypes.EventNewEvidence, nil)
		if err := p.add(a, func() ([]byte, error) { return s.chain.EvidenceEvent(s.next.height, e.block.Evidence[i]) }); err != nil {
			return err
		}
	}
	return nil
}

func (s *Subscription) addTx(p *page, e *executed, index int) {
	tx, result := e.block.Txs[index], e.results.TxResults[index]
	a := attributesOf(cmttypes.EventTx, result.Events)
	a[cmttypes.TxHashKey] = append(a[cmttypes.TxHashKey], tx.Hash.String())
	a[cmttypes.TxHeightKey] = append(a[cmttypes.TxHeightKey], strconv.FormatInt(s.next.height, 10))
	if s.filter.matches(a) {
		p.data = comet.AppendTxEvent(append(p.data, p.opening...), s.next.height, index, tx.Bytes, result)
		p.end(a)
	}
}
