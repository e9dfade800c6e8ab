package rpcresult

import "github.com/shardmint/shardmint/crypto"

// Plan is the result of /plan: who is registered, and who is due each seat.
type Plan struct {
	// Height is that of the header of shard 0 against which the rest was checked.
	Height int64 `json:"height,string"`
	// Epoch counts the draws since genesis.
	Epoch       int64 `json:"epoch,string"`
	EpochLength int64 `json:"epoch_length,string"`
	// NextDraw is the height of shard 0 whose seed next redraws seats, or 0 if none will.
	NextDraw int64   `json:"next_draw,string"`
	Miners   []Miner `json:"miners"`
	// Seats holds each shard's seats. It is empty with one shard, whose committee is the registry.
	Seats [][]Seat `json:"seats"`
}

// Miner is an entry of the registry.
type Miner struct {
	Address crypto.Address   `json:"address"`
	PubKey  crypto.PublicKey `json:"pub_key"`
	// Name is the miner's in genesis, if it was there.
	Name  string `json:"name,omitempty"`
	Power int64  `json:"power,string"`
	// Shards lists the committees in which it sits now.
	Shards []uint32 `json:"shards"`
}

// Seat is the plan's assignment of one seat.
type Seat struct {
	Miner crypto.Address `json:"miner"`
	Epoch int64          `json:"epoch,string"`
	// Taken is false while the handover is pending.
	Taken bool `json:"taken"`
}
