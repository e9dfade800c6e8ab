package relayer

import (
	"errors"
	"sync"
	"time"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/internal/protocol/messaging/channel"
	"github.com/shardmint/shardmint/wire"
)

// headers stands for the main thread's store: what is here counts as certified.
type headers struct {
	mu      sync.Mutex
	chains  [shards][]*wire.CertifiedHeader
	sought  [shards]int64
	changed chan struct{}
}

func newHeaders() *headers { return &headers{changed: make(chan struct{})} }

// add certifies the header that follows a state.
func (s *headers) add(shard uint32, after channel.State) *wire.CertifiedHeader {
	s.mu.Lock()
	defer s.mu.Unlock()
	h := &wire.CertifiedHeader{BlockHeader: &wire.BlockHeader{
		Shard: shard, Height: int64(len(s.chains[shard]) + 1), Time: time.Unix(1, 0), Channels: after.Root(), Mail: after.Mail(),
	}}
	s.chains[shard] = append(s.chains[shard], h)
	close(s.changed)
	s.changed = make(chan struct{})
	return h
}

func (s *headers) Tip(shard uint32) wire.Tip {
	s.mu.Lock()
	defer s.mu.Unlock()
	return wire.Tip{Shard: shard, Height: int64(len(s.chains[shard]))}
}

func (s *headers) Header(shard uint32, height int64) (*wire.CertifiedHeader, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if height < 1 || height > int64(len(s.chains[shard])) {
		return nil, actors.ErrNoHeader
	}
	return s.chains[shard][height-1], nil
}

func (*headers) Committee(uint32, int64) (*wire.Committee, error) {
	return nil, errors.New("a relayer needs no committee")
}

func (s *headers) Changed(uint32) <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.changed
}

func (s *headers) Seek(shard uint32, height int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sought[shard] = height
}

func (s *headers) lastSought(shard uint32) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.sought[shard]
}
