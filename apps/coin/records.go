package coin

import (
	"crypto/ed25519"
	"encoding/binary"
	"fmt"

	"github.com/shardmint/shardmint/crossshard"
)

// An account's key in the state is its 20-byte address and a stake's is its miner's 32-byte public
// key, so that a proof is about the very bytes that were asked for. No other key has those lengths.
const (
	paramsKey       = "params"
	supplyKey       = "supply"
	validatorsKey   = "validators"
	payoutsKey      = "payouts"
	queueKey        = "unbonding"
	queueItemPrefix = "unbonding/" // and 8 bytes of index: a miner's public key
	minerPrefix     = "miner/"     // and a miner's address: its public key
)

type minerKey = [ed25519.PublicKeySize]byte

// encodeRecord lays out a struct's fields in order, with integers big-endian.
func encodeRecord[T any](record T) []byte {
	b, err := binary.Append(nil, binary.BigEndian, record)
	if err != nil {
		panic(err) // only for a type of no fixed size
	}
	return b
}

// decodeRecord is the inverse of encodeRecord. No bytes give the zero value.
func decodeRecord[T any](b []byte) (record T, err error) {
	if len(b) == 0 {
		return record, nil
	}
	if size := binary.Size(record); len(b) != size {
		return record, fmt.Errorf("a %T has %d bytes, not %d", record, size, len(b))
	}
	_, err = binary.Decode(b, binary.BigEndian, &record)
	return record, err
}

// Account is the value of [QueryAccount].
type Account struct {
	Balance uint64
	// Nonce is the one that the account's next transaction must have.
	Nonce uint64
}

// DecodeAccount reads the value of [QueryAccount]. An account that has none is empty.
func DecodeAccount(value []byte) (Account, error) {
	if len(value) != 16 {
		return decodeRecord[Account](value)
	}
	return Account{Balance: binary.BigEndian.Uint64(value), Nonce: binary.BigEndian.Uint64(value[8:])}, nil
}

func (a Account) encode() []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(make([]byte, 0, 16), a.Balance), a.Nonce)
}

// StakeStatus is where a miner stands.
type StakeStatus uint8

// A stake goes from StakeActive through StakeLeaving and StakeUnbonding back to StakeNone, unless
// it is slashed on the way.
const (
	StakeNone      StakeStatus = 0 // not a miner
	StakeActive    StakeStatus = 1 // in the validator set
	StakeLeaving   StakeStatus = 2 // out of the validator set, but perhaps still seated
	StakeUnbonding StakeStatus = 3 // seated nowhere, while evidence against it may still come
	StakeSlashed   StakeStatus = 4 // caught cheating: its stake is burned and its key barred
)

// String names the status in one word.
func (s StakeStatus) String() string {
	if names := [...]string{"none", "active", "leaving", "unbonding", "slashed"}; int(s) < len(names) {
		return names[s]
	}
	return fmt.Sprintf("status %d", uint8(s))
}

// Stake is the value of [QueryStake].
type Stake struct {
	Status StakeStatus
	// Staker gets the coins back. It is zero for a miner of genesis that has none behind it.
	Staker Address
	Amount uint64
	// GenesisPower is power that genesis gave with no coins behind it.
	GenesisPower int64
	// Power is the miner's in the validator set.
	Power int64
	// Unbonding ends in the first block of shard 0 that has reached both this height and this
	// time, in seconds since 1970.
	UnbondHeight int64
	UnbondTime   int64
}

// DecodeStake reads the value of [QueryStake]. A key that has none has the status StakeNone.
func DecodeStake(value []byte) (Stake, error) { return decodeRecord[Stake](value) }

// Supply is the value of [QuerySupply]: where one shard's coins are. Over all shards, Held plus
// Sent less Received adds up to the supply of genesis, modulo 2⁶⁴; once no message is under way,
// Held alone does.
type Supply struct {
	Balances uint64
	Stakes   uint64
	// Undistributed is fees and unbonded stakes that wait to be sent to another shard.
	Undistributed uint64
	Burned        uint64
	// Sent and Received are totals since genesis, modulo 2⁶⁴. A refund counts as received.
	Sent     uint64
	Received uint64
}

// DecodeSupply reads the value of [QuerySupply].
func DecodeSupply(value []byte) (Supply, error) { return decodeRecord[Supply](value) }

// Held returns the coins that the shard accounts for, burned ones included.
func (s Supply) Held() uint64 { return s.Balances + s.Stakes + s.Undistributed + s.Burned }

// Params is the value of [QueryParams]: the rules that genesis set.
type Params struct {
	MinFee        uint64
	MinStake      uint64
	CoinsPerPower uint64
	// Unbonding lasts for both this many blocks of shard 0 and this many seconds.
	UnbondingBlocks  int64
	UnbondingSeconds int64
}

// DecodeParams reads the value of [QueryParams].
func DecodeParams(value []byte) (Params, error) {
	r, err := decodeRules(value)
	return r.Params, err
}

// rules is the parameters and where the application runs. The state holds the parameters and then
// the shard's chain ID.
type rules struct {
	Params
	chainID string
	network Network
	shard   uint32
}

func newRules(params Params, chainID string) rules {
	base, shard, shards := crossshard.Locate(chainID)
	return rules{Params: params, chainID: chainID, network: Network{ChainID: base, Shards: shards}, shard: shard}
}

func (r rules) encode() []byte { return append(encodeRecord(r.Params), r.chainID...) }

func decodeRules(b []byte) (rules, error) {
	size := binary.Size(Params{})
	if len(b) < size {
		return rules{}, fmt.Errorf("coin has no parameters (%d bytes); it must begin with InitChain or a snapshot", len(b))
	}
	params, err := decodeRecord[Params](b[:size])
	return newRules(params, string(b[size:])), err
}

func (r rules) shardOf(a Address) uint32 { return a.Shard(r.network.Shards) }

// checkHome refuses an account of another shard.
func (r rules) checkHome(a Address) *refusal {
	if home := r.shardOf(a); home != r.shard {
		return refuse(CodeWrongShard, "account %s is on shard %d, and this is shard %d; use /shard/%d", a, home, r.shard, home)
	}
	return nil
}
