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

// parcelBytes bounds the messages of one answer, unless it has a single one that is larger.
const parcelBytes = 1 << 20

// service is what the holders of a shard offer to the others.
func (o *Office) service(source uint32) network.Service {
	const envelope = 1 << 10
	return network.Service{
		Name:             fmt.Sprint("messages/", source),
		MaxRequestBytes:  envelope,
		MaxResponseBytes: envelope + parcelBytes + int(o.cfg.Params.MinShareBytes()),
		Rate:             500,
		Timeout:          5 * time.Second,
	}
}

func (o *Office) answer(data []byte) ([]byte, error) {
	var request pb.ParcelRequest
	if err := proto.Unmarshal(data, &request); err != nil {
		return nil, fmt.Errorf("cannot read the request: %w", err)
	}
	to := request.GetDestination()
	if to >= o.cfg.Params.Shards {
		return nil, fmt.Errorf("there is no shard %d", to)
	}
	s, err := o.provable(to, request.GetFrom(), request.GetHeight())
	if err != nil {
		return nil, err
	}
	var parcel channel.Parcel
	if err := o.readOutbox(to, func(outbox channel.Outbox) (err error) {
		parcel, err = s.Parcel(outbox, s.height+1, to, request.GetFrom(), min(max(request.GetMaxBytes(), 0), parcelBytes))
		return err
	}); err != nil {
		return nil, err
	}
	return proto.Marshal(&pb.ParcelAnswer{Parcel: parcel.Encode()})
}

// provable picks the state to prove messages from. The best is the one in the header that the asker
// named. A holder that is behind offers its newest, whose header the asker has too. One that no
// longer has that state, or whose asker has read further, offers the state in its last block's
// header, or else in the header to come.
func (o *Office) provable(destination uint32, from uint64, header int64) (stateAfter, error) {
	o.mu.Lock()
	tip, recent := o.tip, o.recent
	o.mu.Unlock()
	if tip == nil {
		return stateAfter{}, errors.New("the shard is starting")
	}
	for _, height := range []int64{min(max(header, 0)-1, tip.height), tip.height - 1, tip.height} {
		if height < 0 {
			continue
		}
		s := recent[height%recentStates]
		if s == nil || s.height != height {
			stored, err := o.cfg.StateAt(height)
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
