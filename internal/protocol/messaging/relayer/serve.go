package relayer

import (
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/internal/protocol/messaging/channel"
	"github.com/shardmint/shardmint/internal/protocol/messaging/relayer/internal/pb"
	"github.com/shardmint/shardmint/network"
)

// maxBatchBytes bounds the messages of one answer, unless it has a single one that is larger.
const maxBatchBytes = 1 << 20

// service is what the holders of a shard offer to the others.
func (r *Relayer) service(source uint32) network.Service {
	const envelope = 1 << 10
	return network.Service{
		Name:             fmt.Sprint("messages/", source),
		MaxRequestBytes:  envelope,
		MaxResponseBytes: envelope + maxBatchBytes + int(r.cfg.Params.MinShareBytes()),
		Rate:             500,
		Timeout:          5 * time.Second,
	}
}

func (r *Relayer) answer(data []byte) ([]byte, error) {
	var request pb.BatchRequest
	if err := proto.Unmarshal(data, &request); err != nil {
		return nil, fmt.Errorf("cannot read the request: %w", err)
	}
	to := request.GetDestination()
	if to >= r.cfg.Params.Shards {
		return nil, fmt.Errorf("there is no shard %d", to)
	}
	s, err := r.provable(to, request.GetFrom(), request.GetHeight())
	if err != nil {
		return nil, err
	}
	var batch channel.MessageBatch
	if err := r.readOutbox(to, func(outbox channel.Outbox) (err error) {
		batch, err = s.MessageBatch(outbox, s.height+1, to, request.GetFrom(), min(max(request.GetMaxBytes(), 0), maxBatchBytes))
		return err
	}); err != nil {
		return nil, err
	}
	return proto.Marshal(&pb.BatchAnswer{Batch: batch.Encode()})
}

// provable picks the state to prove messages from. It prefers the state that the requested header
// commits to. If this node is behind, it uses its newest, whose header the requester has too. If that
// state is pruned, or the requester has read past it, it uses the state in its last block's header,
// or else the one in the next header.
func (r *Relayer) provable(destination uint32, from uint64, header int64) (stateAfter, error) {
	r.mu.Lock()
	tip, recent := r.tip, r.recent
	r.mu.Unlock()
	if tip == nil {
		return stateAfter{}, errors.New("the shard is starting")
	}
	for _, height := range []int64{min(max(header, 0)-1, tip.height), tip.height - 1, tip.height} {
		if height < 0 {
			continue
		}
		s := recent[height%recentStates]
		if s == nil || s.height != height {
			stored, err := r.cfg.StateAt(height)
			if err != nil {
				continue
			}
			s = &stateAfter{stored, height}
		}
		if s.Counts(destination).Sent >= from {
			return *s, nil
		}
	}
	return stateAfter{}, fmt.Errorf("this holder is at height %d, before message %d was sent", tip.height, from-1)
}
