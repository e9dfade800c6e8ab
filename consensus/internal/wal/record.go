package wal

import (
	"errors"
	"fmt"

	"github.com/shardmint/shardmint/consensus/internal/machine"
	"github.com/shardmint/shardmint/internal/base/canon"
	"github.com/shardmint/shardmint/internal/base/list"
	"github.com/shardmint/shardmint/wire"
)

// A frame's payload is a list of items, in pairs: one byte for a record's kind, and its encoding.
const (
	kindBlock byte = iota + 1
	kindCertificate
	kindIntent

	maxItems = 1 << 20
)

func appendRecord(payload []byte, r machine.Record) []byte {
	var kind byte
	var data []byte
	switch {
	case r.Block != nil:
		return r.Block.AppendTo(list.Append(payload, []byte{kindBlock}))
	case r.Certificate != nil:
		kind, data = kindCertificate, wire.Encode(r.Certificate)
	default:
		b := r.Intent
		kind = kindIntent
		data = canon.For("intent").Uint32(b.Shard).Int64(b.Height).Uint32(b.Round).Uint32(uint32(b.Step)).Hash(b.Block)
	}
	return list.Append(list.Append(payload, []byte{kind}), data)
}

func decodeRecords(payload []byte) ([]machine.Record, error) {
	items, err := list.Decode(payload, maxItems, func(item []byte) ([]byte, error) { return item, nil })
	if err != nil {
		return nil, err
	}
	var records []machine.Record
	for ; len(items) > 0; items = items[2:] {
		if len(items) < 2 || len(items[0]) != 1 {
			return nil, errors.New("a record has no kind")
		}
		record, err := decodeRecord(items[0][0], items[1])
		if err != nil {
			return nil, err
		}
		records = append(records, record)
	}
	return records, nil
}

func decodeRecord(kind byte, data []byte) (record machine.Record, err error) {
	switch kind {
	case kindBlock:
		record.Block, err = wire.DecodeBlock(data)
	case kindCertificate:
		record.Certificate, err = wire.DecodeAs[*wire.Certificate](data)
	case kindIntent:
		r := canon.Read("intent", data)
		record.Intent = &wire.Ballot{Shard: r.Uint32(), Height: r.Int64(), Round: r.Uint32(), Step: wire.Step(r.Uint32()), Block: r.Hash()}
		err = r.End()
	default:
		err = fmt.Errorf("a record is of the unknown kind %d", kind)
	}
	return record, err
}
