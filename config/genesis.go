package config

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	"golang.org/x/text/unicode/norm"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
	"github.com/shardmint/shardmint/internal/base/cometfile"
	"github.com/shardmint/shardmint/internal/base/fields"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/internal/protocol/membership/seating"
	"github.com/shardmint/shardmint/wire"
)

// Genesis is all that the nodes of a network must agree on before its first block.
//
// Hash, AppStateBytes, Seats and Chain are for a genesis that has passed Validate, as a loaded one
// has. They may panic on any other.
type Genesis struct {
	Format int `json:"format" required:"true"`
	// ChainID is the network's name. With several shards, applications and clients see it with a suffix.
	ChainID string `json:"chain_id" required:"true"`
	// GenesisTime comes before every block's time.
	GenesisTime   time.Time `json:"genesis_time" required:"true"`
	InitialHeight int64     `json:"initial_height,string"`
	Shards        uint32    `json:"shards" required:"true"`
	// CommitteeSize is each shard's number of seats. It has no effect with one shard, whose
	// committee is all the miners.
	CommitteeSize int `json:"committee_size" required:"true"`
	// EpochLength is how many blocks of shard 0 pass between redraws of seats; 0 is never.
	EpochLength     int64           `json:"epoch_length,string" required:"true"`
	ConsensusParams ConsensusParams `json:"consensus_params"`
	CrossShard      CrossShard      `json:"cross_shard"`
	Miners          []Miner         `json:"miners" required:"true"`
	// AppHash is the application's hash before the first block, if InitChain returns none.
	AppHash cmtbytes.HexBytes `json:"app_hash,omitempty"`
	// AppState is any JSON. Give applications AppStateBytes, not this.
	AppState json.RawMessage `json:"app_state,omitempty"`
}

// Miner is an entry of the first registry.
type Miner struct {
	Name    string           `json:"name"`
	PubKey  crypto.PublicKey `json:"pub_key" required:"true"`
	Power   int64            `json:"power,string" required:"true"`
	Binding crypto.Binding   `json:"binding" required:"true"`
}

// NewMiner returns the public entry for a miner's key.
func NewMiner(name string, key *crypto.MinerKey, power int64) Miner {
	return Miner{name, key.PublicKey(), power, key.Binding()}
}

// NewGenesis returns a genesis of one shard that starts now, has the default limits and lacks
// only miners.
func NewGenesis(chainID string) *Genesis {
	// A file may leave these values out, and its hash covers them: they are part of format 1.
	return &Genesis{
		Format: Format, ChainID: chainID, GenesisTime: time.Now().UTC().Truncate(time.Second),
		InitialHeight: 1, Shards: 1, EpochLength: 10_000,
		ConsensusParams: defaultParams(),
		CrossShard:      CrossShard{MaxPayloadBytes: 64 << 10, MaxBacklogMessages: 100_000, MaxBacklogBytes: 64 << 20},
	}
}

// LoadGenesis reads and validates a genesis file.
func LoadGenesis(path string) (*Genesis, error) {
	text, err := read(path, "copy the network's genesis there, or make one with `shardmint init` or `shardmint genesis`")
	if err != nil {
		return nil, err
	}
	g, lines, err := parseGenesis(text)
	if err != nil {
		return nil, lines.InFile(path, err)
	}
	return g, nil
}

func parseGenesis(text []byte) (*Genesis, fields.Lines, error) {
	g := NewGenesis("")
	lines, err := cometfile.GenesisAliases().DecodeJSON(text, g)
	if err != nil {
		adviseOnGenesis(err)
		return nil, lines, first(newerFormat(text), cometfile.Recognize(text), err)
	}
	// CometBFT's init writes 0, and means 1.
	g.InitialHeight = cmp.Or(g.InitialHeight, 1)
	return g, lines, g.Validate()
}

// JSON returns the genesis as Save writes it.
func (g *Genesis) JSON() ([]byte, error) { return indented(g) }

// Save validates the genesis and writes it, replacing any file at path.
func (g *Genesis) Save(path string) error {
	if err := g.Validate(); err != nil {
		return err
	}
	text, err := g.JSON()
	if err != nil {
		return err
	}
	return vfs.WriteAtomic(vfs.OS{}, path, text, 0o644)
}

// AppStateBytes returns app_state in the canonical form that the hash covers, so that every node's
// InitChain gets the same bytes however its file is laid out. It is nil if there is no state.
func (g *Genesis) AppStateBytes() []byte { return must(g.canonicalAppState()) }

func (g *Genesis) canonicalAppState() ([]byte, error) {
	if len(g.AppState) == 0 {
		return nil, nil
	}
	state, err := fields.Canonical(g.AppState)
	if err != nil || string(state) == "null" {
		return nil, err
	}
	return state, nil
}

// Hash names the network. It covers every value, and nothing of how the file spells them.
func (g *Genesis) Hash() crypto.Hash {
	b := canon.For("genesis").Uint32(uint32(g.Format)).Text(g.ChainID).Time(g.GenesisTime).Int64(g.InitialHeight).
		Uint32(g.Shards).Uint32(uint32(g.CommitteeSize)).Int64(g.EpochLength)
	b = g.ConsensusParams.appendTo(b).
		Int64(g.CrossShard.MaxPayloadBytes).Int64(g.CrossShard.MaxBacklogMessages).Int64(g.CrossShard.MaxBacklogBytes).
		Uint32(uint32(len(g.Miners)))
	for _, m := range g.Miners {
		b = b.Text(norm.NFC.String(m.Name)).Fixed(m.PubKey[:]).Int64(m.Power).
			Fixed(m.Binding.Key[:]).Fixed(m.Binding.Signature[:]).Fixed(m.Binding.Possession[:])
	}
	return b.Sized(g.AppHash).Hash(crypto.Sum(g.AppStateBytes())).Sum()
}

// Seats returns the first holder of each seat; seat i belongs to shard i ÷ CommitteeSize. With one
// shard there is no draw, and it returns every miner once, by descending power.
func (g *Genesis) Seats() []crypto.PublicKey {
	registry := make([]seating.Miner, len(g.Miners))
	for i, m := range g.Miners {
		registry[i] = seating.Miner{Key: m.PubKey, Power: m.Power}
	}
	if g.Shards > 1 {
		return seating.Draw(registry, int(g.Shards)*g.CommitteeSize, seating.FirstSeed(g.ChainID, registry))
	}
	slices.SortStableFunc(registry, func(a, b seating.Miner) int { return cmp.Compare(b.Power, a.Power) })
	keys := make([]crypto.PublicKey, len(registry))
	for i, m := range registry {
		keys[i] = m.Key
	}
	return keys
}

// Chain returns what a node needs to verify every shard from its start.
func (g *Genesis) Chain() *wire.Chain {
	chain := &wire.Chain{ID: g.ChainID, Genesis: g.Hash(), Time: g.GenesisTime.UTC(), InitialHeight: g.InitialHeight}
	miners := make(map[crypto.PublicKey]Miner, len(g.Miners))
	for _, m := range g.Miners {
		miners[m.PubKey] = m
	}
	seats := g.Seats()
	for shard := range slices.Chunk(seats, len(seats)/int(g.Shards)) {
		weights := make(map[crypto.PublicKey]int64, len(shard))
		for _, key := range shard {
			if g.Shards == 1 {
				weights[key] = miners[key].Power
			} else {
				weights[key]++
			}
		}
		members := make([]wire.Member, 0, len(weights))
		for key, weight := range weights {
			members = append(members, wire.Member{Key: key, BLSKey: miners[key].Binding.Key, Weight: weight})
		}
		chain.Committees = append(chain.Committees, must(wire.NewCommittee(members)))
	}
	return chain
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(fmt.Sprintf("config: the genesis was used without passing Validate: %v", err))
	}
	return value
}
