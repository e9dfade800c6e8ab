package index

import (
	"fmt"
	"slices"
	"strconv"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/wire"
)

// What reading a block costs, in steps.
const (
	stepsPerBlock    = 256
	blockBytesInStep = 16
)

// Blocks is what an index was made from.
type Blocks interface {
	Block(height int64) (*wire.MsgBlock, error)
	Results(height int64) (*abci.ResponseFinalizeBlock, error)
}

// reread keeps the candidates that pass the filters by what their blocks say.
func (s *search) reread(p part, filters []filter, candidates []ref) (kept []ref, err error) {
	positions, err := s.locate(p, candidates)
	if err != nil {
		return nil, err
	}
	// A search that has too many blocks ahead of it ends before it reads any.
	heights := slices.CompactFunc(slices.Clone(positions), func(a, b Position) bool { return a.Height == b.Height })
	if err := s.spend(len(heights)*stepsPerBlock + len(positions)*len(filters)); err != nil {
		return nil, err
	}
	var onHeight, onHash, onEvents []filter
	for _, f := range filters {
		switch {
		case f.name == heightTagOf(s.table):
			onHeight = append(onHeight, f)
		case f.name == txHashTag && s.table == txTable:
			onHash = append(onHash, f)
		default:
			onEvents = append(onEvents, f)
		}
	}
	var block stored
	for i, at := range positions {
		if !allPass(onHeight, strconv.FormatInt(at.Height, 10)) {
			continue
		}
		if at.Height != block.height {
			if block, err = s.read(at.Height, len(onHash) > 0, len(onEvents) > 0); err != nil {
				return nil, err
			}
		}
		index := int(at.Index)
		if len(onHash) > 0 && index >= len(block.txs) || len(onEvents) > 0 && index >= len(block.events) {
			return nil, damaged(fmt.Sprintf("the record of block %d", at.Height))
		}
		if (len(onHash) == 0 || allPass(onHash, block.txs[index].Hash.String())) && (len(onEvents) == 0 || eventsPass(onEvents, block.events[index])) {
			kept = append(kept, candidates[i])
		}
	}
	return kept, nil
}

// locate returns where items are. A block is item 0 of its height.
func (s *search) locate(p part, refs []ref) ([]Position, error) {
	items := make([]uint64, len(refs))
	for i, r := range refs {
		items[i] = p.base + r.item()
	}
	if s.table == txTable {
		return s.positions(items)
	}
	positions := make([]Position, len(items))
	for i, item := range items {
		positions[i].Height = s.heightOfBlock(item)
	}
	return positions, nil
}

// stored is as much of a block as a search needs. events has those of each item.
type stored struct {
	height int64
	txs    []wire.Tx
	events [][]abci.Event
}

func (s *search) read(height int64, txs, events bool) (stored, error) {
	out, size := stored{height: height}, 0
	if txs {
		block, err := s.blocks.Block(height)
		if err != nil {
			return out, err
		}
		out.txs = block.Txs
		for _, tx := range block.Txs {
			size += len(tx.Bytes) + len(tx.Hash)
		}
	}
	if events {
		results, err := s.blocks.Results(height)
		if err != nil {
			return out, err
		}
		if size += results.Size(); s.table == blockTable {
			out.events = [][]abci.Event{results.Events}
		} else {
			for _, result := range results.TxResults {
				out.events = append(out.events, result.GetEvents())
			}
		}
	}
	return out, s.spend(size / blockBytesInStep)
}

func allPass(filters []filter, value string) bool {
	return !slices.ContainsFunc(filters, func(f filter) bool { return !f.passes([]byte(value)) })
}

// eventsPass reports whether every filter has an event, and those that only one type meets share one.
func eventsPass(filters []filter, events []abci.Event) bool {
	shared := make(map[string][]int)
	for _, f := range filters {
		var meeting []int
		for i := range events {
			if f.meets(&events[i]) {
				meeting = append(meeting, i)
			}
		}
		if len(meeting) == 0 {
			return false
		}
		eventType := events[meeting[0]].Type
		if slices.ContainsFunc(meeting, func(i int) bool { return events[i].Type != eventType }) {
			continue
		}
		if before, ok := shared[eventType]; ok {
			meeting = slices.DeleteFunc(meeting, func(i int) bool { _, found := slices.BinarySearch(before, i); return !found })
		}
		if shared[eventType] = meeting; len(meeting) == 0 {
			return false
		}
	}
	return true
}

func (f filter) meets(event *abci.Event) bool {
	return event.Type != "" && slices.ContainsFunc(event.Attributes, func(a abci.EventAttribute) bool {
		name := event.Type + "." + a.Key
		return a.Index && a.Key != "" && (name == f.name && f.passes([]byte(a.Value)) || eventTypeOf(name) == f.name && f.passes(nil))
	})
}
