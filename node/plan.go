package node

import (
	"context"
	"encoding/json"
	"net/http"

	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
	"github.com/shardmint/shardmint/shard"
)

// servePlan answers /plan, in the envelope of the other URI calls.
func (n *Node) servePlan(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), n.settings.RPC.CallTimeout)
	defer cancel()
	response := rpctypes.RPCResponse{JSONRPC: "2.0", ID: rpctypes.JSONRPCIntID(-1)}
	seating, err := n.shards.Load().Seating(ctx)
	if err == nil {
		response.Result, err = json.Marshal(n.describe(seating))
	}
	w.Header().Set("Content-Type", "application/json")
	if err != nil {
		response = rpctypes.RPCInternalError(rpctypes.JSONRPCIntID(-1), err)
		w.WriteHeader(http.StatusInternalServerError)
	}
	_ = json.NewEncoder(w).Encode(response) // The client has gone if this fails.
}

func (n *Node) describe(seating shard.Seating) rpcresult.Plan {
	plan := rpcresult.Plan{Height: seating.Height, EpochLength: n.genesis.EpochLength, Seats: [][]rpcresult.Seat{}}
	names, sits := map[crypto.PublicKey]string{}, map[crypto.PublicKey][]uint32{}
	for _, m := range n.genesis.Miners {
		names[m.PubKey] = m.Name
	}
	for index, tip := range n.Tips() {
		held := map[crypto.PublicKey]int64{}
		for _, member := range tip.Next.Members() {
			held[member.Key], sits[member.Key] = member.Weight, append(sits[member.Key], uint32(index))
		}
		if seating.Plan == nil {
			continue
		}
		var seats []rpcresult.Seat
		for _, seat := range seating.Plan.Seats[index] {
			seats = append(seats, rpcresult.Seat{Miner: seat.Miner.Address(), Epoch: seat.Epoch, Taken: held[seat.Miner] > 0})
			held[seat.Miner]--
		}
		plan.Seats = append(plan.Seats, seats)
	}
	for _, m := range seating.Registry {
		plan.Miners = append(plan.Miners, rpcresult.Miner{
			Address: m.Key.Address(), PubKey: m.Key, Name: names[m.Key], Power: m.Power, Shards: append([]uint32{}, sits[m.Key]...),
		})
	}
	if seating.Plan != nil {
		if plan.Epoch = seating.Plan.Epoch; plan.EpochLength > 0 {
			plan.NextDraw = (seating.Height/plan.EpochLength + 1) * plan.EpochLength
		}
	}
	return plan
}
