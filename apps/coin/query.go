package coin

import (
	"context"
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/apps/internal/treeapp"
)

// The paths of queries. Each answer is one key of the state and its value, with an ICS-23 proof if
// asked, at any of the last 100 heights.
const (
	// QueryAccount takes an address on the account's shard, as 20 bytes or in bech32. The key is
	// the 20 bytes; see [DecodeAccount]. An empty path means the same.
	QueryAccount = "/account"
	// QueryStake takes a miner's 32-byte public key on shard 0. That is the key; see [DecodeStake].
	QueryStake = "/stake"
	// QuerySupply has the key "supply", whatever its data; see [DecodeSupply].
	QuerySupply = "/supply"
	// QueryParams has the key "params", whatever its data; see [DecodeParams].
	QueryParams = "/params"
)

// Query answers the paths above.
func (a *App) Query(_ context.Context, req *abci.RequestQuery) (*abci.ResponseQuery, error) {
	view, err := a.state.At(req.Height)
	if err != nil {
		return &abci.ResponseQuery{Code: CodeNoSuchHeight, Codespace: Codespace, Log: err.Error()}, nil
	}
	defer view.Close()
	stored, err := view.Get([]byte(paramsKey))
	if err != nil {
		return nil, err
	}
	if stored == nil {
		return &abci.ResponseQuery{Code: CodeNoSuchHeight, Codespace: Codespace, Log: "the application has no state yet; ask again once the node has synced"}, nil
	}
	r, err := decodeRules(stored)
	if err != nil {
		return nil, fmt.Errorf("read the parameters: %w", err)
	}
	key, refused := r.queryKey(req.Path, req.Data)
	if refused != nil {
		return &abci.ResponseQuery{Code: refused.code, Codespace: Codespace, Log: refused.log, Height: view.Height()}, nil
	}
	return treeapp.Lookup(view, key, req.Prove)
}

func (r rules) queryKey(path string, data []byte) ([]byte, *refusal) {
	switch path {
	case QueryAccount, "":
		if len(data) == len(Address{}) {
			return data, r.checkHome(Address(data))
		}
		address, err := ParseAddress(string(data))
		if err != nil {
			return nil, refuse(CodeMalformed, "%v", err)
		}
		return address[:], r.checkHome(address)
	case QueryStake:
		if r.shard != stakingShard {
			return nil, refuse(CodeWrongShard, "stakes are on shard 0, and this is shard %d; use /shard/0", r.shard)
		}
		if len(data) != len(minerKey{}) {
			return nil, refuse(CodeMalformed, "the data must be a miner's 32-byte public key, and has %d bytes", len(data))
		}
		return data, nil
	case QuerySupply:
		return []byte(supplyKey), nil
	case QueryParams:
		return []byte(paramsKey), nil
	}
	return nil, refuse(CodeMalformed, "there is no query %.40q; use %s, %s, %s or %s", path, QueryAccount, QueryStake, QuerySupply, QueryParams)
}
