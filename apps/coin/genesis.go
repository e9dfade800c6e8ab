package coin

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"

	"github.com/shardmint/shardmint/apps/internal/statetree"
	"github.com/shardmint/shardmint/apps/internal/validators"
	"github.com/shardmint/shardmint/internal/base/fields"
)

// What a [Genesis] has where it says nothing.
const (
	DefaultMinStake      = 1000
	DefaultCoinsPerPower = 100
)

// Genesis is the app_state of genesis. Every shard gets the same and takes its own part.
type Genesis struct {
	Accounts []GenesisAccount `json:"accounts"`
	// Stakes are coins beside those of Accounts. A miner of genesis that is not among them has
	// its power with nothing at stake.
	Stakes []GenesisStake `json:"stakes,omitempty"`
	MinFee uint64         `json:"min_fee,string,omitempty"`
	// MinStake is the least that one transaction may stake.
	MinStake uint64 `json:"min_stake,string,omitempty"`
	// CoinsPerPower is the stake that gives a miner a power of 1.
	CoinsPerPower uint64 `json:"coins_per_power,string,omitempty"`
}

// GenesisAccount is an account's first balance.
type GenesisAccount struct {
	Address Address `json:"address"`
	Balance uint64  `json:"balance,string"`
}

// GenesisStake puts coins behind a miner of genesis. They must give the power that it has there.
type GenesisStake struct {
	Miner  ed25519.PublicKey `json:"miner"`
	Staker Address           `json:"staker"`
	Amount uint64            `json:"amount,string"`
}

// ParseGenesis reads and validates an app_state, whose numbers may be quoted or not. An empty one
// has no coins.
func ParseGenesis(appState []byte) (Genesis, error) {
	if state := bytes.TrimSpace(appState); len(state) == 0 || string(state) == "null" {
		return Genesis{}, nil
	}
	// Package fields would take a slice of bytes for hex, so miners' keys are read as text.
	var file struct {
		Accounts []GenesisAccount `json:"accounts"`
		Stakes   []struct {
			Miner  string  `json:"miner"`
			Staker Address `json:"staker"`
			Amount uint64  `json:"amount"`
		} `json:"stakes"`
		MinFee        uint64 `json:"min_fee"`
		MinStake      uint64 `json:"min_stake"`
		CoinsPerPower uint64 `json:"coins_per_power"`
	}
	if _, err := fields.DecodeJSON(appState, &file); err != nil {
		if foreign := checkOwner(appState); foreign != nil {
			return Genesis{}, foreign
		}
		if fault, ok := errors.AsType[*fields.Error](err); ok {
			fault.Line = 0 // It counts the lines of app_state, not those of the user's file.
		}
		return Genesis{}, fmt.Errorf("app_state: %w", err)
	}
	g := Genesis{Accounts: file.Accounts, MinFee: file.MinFee, MinStake: file.MinStake, CoinsPerPower: file.CoinsPerPower}
	for i, s := range file.Stakes {
		miner, err := base64.StdEncoding.DecodeString(s.Miner)
		if err != nil {
			return Genesis{}, fmt.Errorf("app_state: stake %d needs its miner's public key in base64, as `shardmint show-miner` prints it", i)
		}
		g.Stakes = append(g.Stakes, GenesisStake{miner, s.Staker, s.Amount})
	}
	return g, g.validate()
}

// AppState validates g and returns it as the JSON for genesis.
func (g Genesis) AppState() (json.RawMessage, error) {
	if err := g.validate(); err != nil {
		return nil, err
	}
	return json.Marshal(g)
}

// Supply returns the number of coins in a valid genesis, which never changes.
func (g Genesis) Supply() uint64 {
	total, _ := g.sum()
	return total
}

func (g Genesis) sum() (total uint64, fits bool) {
	fits = true
	add := func(n uint64) {
		fits = fits && n <= math.MaxUint64-total
		total += n
	}
	for _, a := range g.Accounts {
		add(a.Balance)
	}
	for _, s := range g.Stakes {
		add(s.Amount)
	}
	return total, fits
}

func (g Genesis) validate() error {
	p := g.params(nil)
	if p.MinStake < p.CoinsPerPower {
		return fmt.Errorf("app_state: min_stake is %d, which gives no power; raise it to coins_per_power, %d", p.MinStake, p.CoinsPerPower)
	}
	if _, fits := g.sum(); !fits {
		return errors.New("app_state: the balances and stakes add up to more than 2^64-1; lower them")
	}
	accounts := make(map[Address]bool, len(g.Accounts))
	for i, a := range g.Accounts {
		if a.Address == (Address{}) {
			return fmt.Errorf("app_state: account %d has no address", i)
		}
		if accounts[a.Address] {
			return fmt.Errorf("app_state: account %s is listed twice; give it one balance", a.Address)
		}
		accounts[a.Address] = true
	}
	miners := map[string]bool{}
	for i, s := range g.Stakes {
		if len(s.Miner) != ed25519.PublicKeySize || s.Staker == (Address{}) || s.Amount < p.MinStake {
			return fmt.Errorf("app_state: stake %d needs a miner's ed25519 public key, a staker and an amount of at least %d", i, p.MinStake)
		}
		if miners[string(s.Miner)] {
			return fmt.Errorf("app_state: stake %d is the second for its miner", i)
		}
		miners[string(s.Miner)] = true
	}
	return nil
}

// params makes unbonding a tenth longer than evidence lives, in blocks and in time. The node ages
// evidence by time alone, and CometBFT until it is old in both.
func (g Genesis) params(evidence *cmtproto.EvidenceParams) Params {
	if evidence == nil {
		evidence = &cmtproto.EvidenceParams{MaxAgeNumBlocks: 100_000, MaxAgeDuration: 48 * time.Hour}
	}
	longer := func(n int64) int64 {
		n = min(max(n, 0), math.MaxInt64/4)
		return n + n/10 + 2
	}
	return Params{
		MinFee:           g.MinFee,
		MinStake:         cmp.Or(g.MinStake, DefaultMinStake),
		CoinsPerPower:    cmp.Or(g.CoinsPerPower, DefaultCoinsPerPower),
		UnbondingBlocks:  longer(evidence.MaxAgeNumBlocks),
		UnbondingSeconds: longer(int64(evidence.MaxAgeDuration / time.Second)),
	}
}

// write puts one shard's part of genesis in an empty state.
func (g Genesis) write(batch *statetree.Batch, req *abci.RequestInitChain) error {
	r := newRules(g.params(req.ConsensusParams.GetEvidence()), req.ChainId)
	batch.Set([]byte(paramsKey), r.encode())
	var supply Supply
	// A staker needs an account, even an empty one, to unstake from.
	for _, s := range g.Stakes {
		if r.shardOf(s.Staker) == r.shard {
			batch.Set(s.Staker[:], Account{}.encode())
		}
	}
	for _, a := range g.Accounts {
		if r.shardOf(a.Address) == r.shard {
			batch.Set(a.Address[:], Account{Balance: a.Balance}.encode())
			supply.Balances += a.Balance
		}
	}
	if r.shard == stakingShard {
		var err error
		if supply.Stakes, err = g.writeMiners(batch, r, req.Validators); err != nil {
			return err
		}
	}
	batch.Set([]byte(supplyKey), encodeRecord(supply))
	return nil
}

func (g Genesis) writeMiners(batch *statetree.Batch, r rules, miners []abci.ValidatorUpdate) (staked uint64, err error) {
	set, err := validators.FromGenesis(miners)
	if err != nil {
		return 0, err
	}
	for key, power := range set {
		putStake(batch, key, Stake{Status: StakeActive, GenesisPower: power, Power: power})
	}
	for i, s := range g.Stakes {
		power := set[minerKey(s.Miner)]
		if uint64(power) != s.Amount/r.CoinsPerPower {
			return 0, fmt.Errorf("app_state: stake %d gives its miner a power of %d, but genesis gives it %d; make the two agree",
				i, s.Amount/r.CoinsPerPower, power)
		}
		putStake(batch, minerKey(s.Miner), Stake{Status: StakeActive, Staker: s.Staker, Amount: s.Amount, Power: power})
		staked += s.Amount
	}
	if len(set) > 0 {
		batch.Set([]byte(validatorsKey), set.Append(nil))
	}
	return staked, nil
}
