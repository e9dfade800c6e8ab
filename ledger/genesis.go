package ledger

import (
	"bytes"
	"context"
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/internal/protocol/abciconn"
	"github.com/shardmint/shardmint/internal/protocol/membership"
	"github.com/shardmint/shardmint/internal/protocol/messaging/channel"
	"github.com/shardmint/shardmint/ledger/internal/state"
)

func channelParams(g *config.Genesis, shard uint32) channel.Params {
	return channel.Params{
		Shard: shard, Shards: g.Shards, MaxPayloadBytes: g.CrossShard.MaxPayloadBytes,
		MaxBacklogMessages: g.CrossShard.MaxBacklogMessages, MaxBacklogBytes: g.CrossShard.MaxBacklogBytes,
	}
}

func founders(g *config.Genesis) []membership.Founder {
	list := make([]membership.Founder, len(g.Miners))
	for i, m := range g.Miners {
		list[i] = membership.Founder{Key: m.PubKey, BLSKey: m.Binding.Key, Power: m.Power}
	}
	return list
}

// GenesisMembership returns the registry and the plan of genesis. A chain of one shard has no plan.
func GenesisMembership(g *config.Genesis) (membership.Registry, *membership.Plan) {
	registry := membership.Founders(founders(g))
	if g.Shards == 1 {
		return registry, nil
	}
	return registry, membership.NewPlan(registry, g.Seats(), g.Shards)
}

// FirstRoster is the former name of [GenesisMembership].
//
// Deprecated: Use [GenesisMembership].
func FirstRoster(g *config.Genesis) (membership.Registry, *membership.Plan) {
	return GenesisMembership(g)
}

// chainID is the one that the shard's application and clients see.
func (l *Ledger) chainID() string {
	return crossshard.ChainID(l.rules.ChainID, l.rules.Shard, l.rules.Shards)
}

// initChain gives an empty application the genesis, and returns the state before the first block.
func (l *Ledger) initChain(ctx context.Context, app abciconn.Conn, appVersion uint64) (state.State, error) {
	g := l.cfg.Genesis
	params := g.Params()
	request := &abci.RequestInitChain{
		Time: l.cfg.Chain.Time, ChainId: l.chainID(), ConsensusParams: new(g.Params()),
		AppStateBytes: g.AppStateBytes(), InitialHeight: g.InitialHeight,
	}
	for _, m := range g.Miners {
		request.Validators = append(request.Validators, abci.Ed25519ValidatorUpdate(m.PubKey[:], m.Power))
	}
	answer, err := app.InitChain(ctx, request)
	if err != nil {
		return state.State{}, appFault(err)
	}

	registry, plan := GenesisMembership(g)
	if len(answer.Validators) > 0 {
		// Header nodes run no application, so genesis is all that they can go by.
		if err := registry.Differences(answer.Validators); err != nil {
			return state.State{}, appFault(fmt.Errorf("the validators that InitChain returned are not the miners of genesis; make them agree, or return none: %w", err))
		}
	}
	s := state.State{
		Height: g.InitialHeight - 1, AppVersion: max(appVersion, params.Version.App), AppHash: g.AppHash,
		Results: state.ResultsHash(nil), Params: cmttypes.ConsensusParamsFromProto(params),
		Channels:   channel.NewState(l.channels),
		Membership: membership.Genesis(l.rules, founders(g), plan, l.cfg.Chain.Committees[l.cfg.Shard], l.cfg.Chain.Time),
	}
	if len(answer.AppHash) > 0 {
		s.AppHash = bytes.Clone(answer.AppHash)
	}
	if err := checkAppHash(s.AppHash); err != nil {
		return state.State{}, err
	}
	return l.withParams(s, answer.ConsensusParams)
}

// withParams applies an application's update of the consensus parameters, which may be nil.
func (l *Ledger) withParams(s state.State, update *cmtproto.ConsensusParams) (state.State, error) {
	if update == nil {
		return s, nil
	}
	params, err := state.UpdateParams(s.Params, update, l.channels.MinBlockBytes()+headerAllowance)
	if err != nil {
		return s, appFault(fmt.Errorf("the application's consensus parameters are refused: %w", err))
	}
	// An application that repeats the parameters that it was given does not mean to change its version.
	if params.Version.App != s.Params.Version.App {
		s.AppVersion = params.Version.App
	}
	s.Params = params
	return s, nil
}
