// Package membersync hands out what shard 0's headers commit to by hash only: the registry, the
// plan and the checkpoints. Whoever has a header can fetch each whole and check it.
package membersync

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
	"github.com/shardmint/shardmint/internal/protocol/membership"
	"github.com/shardmint/shardmint/internal/protocol/peers"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

const (
	registryPart uint32 = iota
	planPart
	checkpointsPart
)

const purpose = "roster request"

func service() network.Service {
	// The largest plan has 256 committees of 1,024 seats.
	return network.Service{Name: "roster", MaxRequestBytes: 64, MaxResponseBytes: 12 << 20, PerPeer: 2, Rate: 20, Timeout: 3 * time.Second}
}

// Serve answers peers until stop is called. after returns shard 0's membership after a block.
func Serve(host *network.Host, after func(height int64) (membership.State, error)) (stop func()) {
	return host.Serve(service(), func(_ context.Context, _ network.PeerID, request []byte) ([]byte, error) {
		return answer(request, after)
	})
}

func answer(request []byte, after func(height int64) (membership.State, error)) ([]byte, error) {
	in := canon.Read(purpose, request)
	part, height := in.Uint32(), in.Int64()
	if err := in.End(); err != nil {
		return nil, fmt.Errorf("malformed request: %w", err)
	}
	s, err := after(height - 1)
	if err != nil {
		return nil, fmt.Errorf("the membership of height %d is not stored here", height)
	}
	switch part {
	case registryPart:
		return s.Registry.Encode(), nil
	case planPart:
		return s.Plan.Encode(), nil
	case checkpointsPart:
		return membership.EncodeCheckpoints(s.Checkpoints), nil
	}
	return nil, fmt.Errorf("the membership has no part %d", part)
}

// Fetcher asks the holders of shard 0. It is safe for concurrent use.
type Fetcher struct {
	host    *network.Host
	ranking peers.Ranking
}

// NewFetcher returns a fetcher that asks a host's peers.
func NewFetcher(host *network.Host) *Fetcher { return &Fetcher{host: host} }

// Registry fetches the registry that a verified header of shard 0 commits to.
func (f *Fetcher) Registry(ctx context.Context, h *wire.BlockHeader) (membership.Registry, error) {
	return fetch(ctx, f, registryPart, h.Height, h.Registry, membership.DecodeRegistry,
		func(r membership.Registry) crypto.Hash { return crypto.Sum(r.Encode()) })
}

// Plan fetches the plan that a verified header of shard 0 commits to. A chain of one shard has none.
func (f *Fetcher) Plan(ctx context.Context, h *wire.BlockHeader) (*membership.Plan, error) {
	if h.Plan.IsZero() {
		return nil, errors.New("a chain of one shard has no plan")
	}
	return fetch(ctx, f, planPart, h.Height, h.Plan, membership.DecodePlan, (*membership.Plan).Hash)
}

// Checkpoints fetches the checkpoints that a verified header of shard 0 commits to, by shard.
func (f *Fetcher) Checkpoints(ctx context.Context, h *wire.BlockHeader) ([]wire.Pointer, error) {
	return fetch(ctx, f, checkpointsPart, h.Height, h.Checkpoints, membership.DecodeCheckpoints,
		func(c []wire.Pointer) crypto.Hash { return crypto.Sum(membership.EncodeCheckpoints(c)) })
}

func fetch[T any](ctx context.Context, f *Fetcher, part uint32, height int64, want crypto.Hash,
	decode func([]byte) (T, error), hash func(T) crypto.Hash,
) (T, error) {
	// There is no hedge, since an answer may have megabytes.
	value, err := peers.Ask(ctx, f.ranking.Order(f.host.Holders(0)), peers.Hedge{}, func(ctx context.Context, peer network.PeerID) (none T, _ error) {
		data, err := f.host.Request(ctx, peer, service(), canon.For(purpose).Uint32(part).Int64(height))
		if err != nil {
			return none, fmt.Errorf("peer %s: %w", peer, err)
		}
		if value, err := decode(data); err == nil && hash(value) == want {
			return value, nil
		}
		f.ranking.Contradicted(f.host, peer, 0, "its membership is not the certified one")
		return none, fmt.Errorf("peer %s: its answer is not what shard 0's header %d commits to", peer, height)
	})
	if errors.Is(err, peers.ErrNoPeers) {
		err = errors.New("no peer that holds shard 0 is connected")
	}
	return value, err
}
