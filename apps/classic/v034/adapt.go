package v034

import (
	"io"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/apps/classic"
)

// Adapt makes app an ABCI 2.0 application, as [classic.Adapt] does.
func Adapt(app Application) abci.Application { return classic.Adapt(upgraded{app}) }

// upgraded replaces the methods whose answers carry events.
type upgraded struct{ Application }

func (u upgraded) CheckTx(req RequestCheckTx) classic.ResponseCheckTx {
	res := u.Application.CheckTx(req)
	return classic.ResponseCheckTx{
		Code: res.Code, Data: res.Data, Log: res.Log, Info: res.Info,
		GasWanted: res.GasWanted, GasUsed: res.GasUsed, Events: upgradeEvents(res.Events), Codespace: res.Codespace,
	}
}

func (u upgraded) BeginBlock(req RequestBeginBlock) classic.ResponseBeginBlock {
	return classic.ResponseBeginBlock{Events: upgradeEvents(u.Application.BeginBlock(req).Events)}
}

func (u upgraded) DeliverTx(req RequestDeliverTx) classic.ResponseDeliverTx {
	res := u.Application.DeliverTx(req)
	return classic.ResponseDeliverTx{
		Code: res.Code, Data: res.Data, Log: res.Log, Info: res.Info,
		GasWanted: res.GasWanted, GasUsed: res.GasUsed, Events: upgradeEvents(res.Events), Codespace: res.Codespace,
	}
}

func (u upgraded) EndBlock(req RequestEndBlock) classic.ResponseEndBlock {
	res := u.Application.EndBlock(req)
	return classic.ResponseEndBlock{
		ValidatorUpdates: res.ValidatorUpdates, ConsensusParamUpdates: res.ConsensusParamUpdates, Events: upgradeEvents(res.Events),
	}
}

func (u upgraded) Close() error {
	if closer, ok := u.Application.(io.Closer); ok {
		return closer.Close()
	}
	return nil
}

func upgradeEvents(events []Event) []classic.Event {
	var all []classic.Event
	for _, event := range events {
		next := classic.Event{Type: event.Type}
		for _, a := range event.Attributes {
			next.Attributes = append(next.Attributes, classic.EventAttribute{Key: string(a.Key), Value: string(a.Value), Index: a.Index})
		}
		all = append(all, next)
	}
	return all
}
