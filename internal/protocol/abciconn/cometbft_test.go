package abciconn_test

import (
	"fmt"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/protocol/abciconn"
	"github.com/shardmint/shardmint/internal/protocol/abciconn/abciwire"
	"github.com/shardmint/shardmint/internal/test/abcitest"
)

func theirKVStore(t *testing.T, version, transport string, protocol abciwire.Protocol) abciconn.Dialer {
	return remote(t, abciconn.RemoteOptions{
		App:      fmt.Sprintf("exec:'%s' kvstore --abci %s --address {addr} --persist {dir}", abcitest.CLI(t, version), transport),
		Protocol: string(protocol),
		Dir:      t.TempDir(),
	})
}

func TestCometBFTsKVStore(t *testing.T) {
	for _, c := range []struct {
		version, transport string
		protocol           abciwire.Protocol
	}{
		{abcitest.V040, "socket", abciwire.Socket},
		{abcitest.V040, "grpc", abciwire.GRPC},
		{abcitest.V037, "socket", abciwire.Socket037},
	} {
		t.Run(string(c.protocol), func(t *testing.T) {
			t.Parallel()
			ctx, dialer := testContext(t), theirKVStore(t, c.version, c.transport, c.protocol)
			conn := dial(t, dialer)
			member := abci.Ed25519ValidatorUpdate(make([]byte, 32), 10)
			_, err := conn.InitChain(ctx, &abci.RequestInitChain{
				ChainId: "test", Validators: []abci.ValidatorUpdate{member}, ConsensusParams: new(cmttypes.DefaultConsensusParams().ToProto()),
			})
			require.NoError(t, err)

			checked, err := conn.CheckTxs(ctx, checks("a=1", "b=2"))
			require.NoError(t, err)
			require.EqualValues(t, 1, checked[1].GasWanted)
			prepared, err := conn.PrepareProposal(ctx, &abci.RequestPrepareProposal{
				Txs: [][]byte{[]byte("a=1"), []byte("b=2")}, MaxTxBytes: 100, Height: 1, Time: time.Now(),
			})
			require.NoError(t, err)
			require.Len(t, prepared.Txs, 2)
			processed, err := conn.ProcessProposal(ctx, &abci.RequestProcessProposal{Txs: prepared.Txs, Height: 1})
			require.NoError(t, err)
			require.True(t, processed.IsAccepted())

			// Their application takes one unit of power from the member that evidence names.
			culprit := abci.Validator{Address: addressOf(t, member), Power: 10}
			block, err := conn.FinalizeBlock(ctx, &abci.RequestFinalizeBlock{
				Height: 1, Txs: prepared.Txs,
				Misbehavior:       []abci.Misbehavior{{Type: abci.MisbehaviorType_DUPLICATE_VOTE, Validator: culprit}},
				DecidedLastCommit: abci.CommitInfo{Votes: []abci.VoteInfo{{Validator: culprit, BlockIdFlag: cmtproto.BlockIDFlagCommit}}},
			}, nil)
			require.NoError(t, err)
			require.Contains(t, block.TxResults[1].Events[0].Attributes, abci.EventAttribute{Key: "key", Value: "b", Index: true})
			require.Equal(t, []abci.ValidatorUpdate{{PubKey: member.PubKey, Power: 9}}, block.ValidatorUpdates)
			committed, err := conn.Commit(ctx)
			require.NoError(t, err)
			hash := block.AppHash
			if conn.HashAtCommit() {
				hash = committed.AppHash
			}
			require.Len(t, hash, 8)

			// A new Dial starts a new process, which finds the state on disk.
			conn = dial(t, dialer)
			info, err := conn.Info(ctx, &abci.RequestInfo{})
			require.NoError(t, err)
			require.EqualValues(t, 1, info.LastBlockHeight)
			require.Equal(t, hash, info.LastBlockAppHash)
			found, err := conn.Query(ctx, &abci.RequestQuery{Data: []byte("b")})
			require.NoError(t, err)
			require.Equal(t, "2", string(found.Value))
			snapshots, err := conn.ListSnapshots(ctx, &abci.RequestListSnapshots{})
			require.NoError(t, err)
			require.Empty(t, snapshots.Snapshots)
		})
	}
}

func addressOf(t *testing.T, update abci.ValidatorUpdate) []byte {
	validators, err := cmttypes.PB2TM.ValidatorUpdates([]abci.ValidatorUpdate{update})
	require.NoError(t, err)
	return validators[0].Address
}

func TestCometBFTsServersBehindTheWrongProtocol(t *testing.T) {
	for _, c := range []struct {
		version, transport string
		used               abciwire.Protocol
		advice             string
	}{
		{abcitest.V040, "socket", abciwire.Socket034, "set --abci socket ("},
		{abcitest.V040, "socket", abciwire.Socket037, "set --abci socket"},
		{abcitest.V040, "socket", abciwire.GRPC, "set --abci socket ("},
		{abcitest.V040, "grpc", abciwire.Socket, "set --abci grpc"},
		{abcitest.V037, "socket", abciwire.Socket, "set --abci socket-0.37"},
	} {
		t.Run(fmt.Sprint(c.version, " ", c.transport, " as ", c.used), func(t *testing.T) {
			t.Parallel()
			conn, err := theirKVStore(t, c.version, c.transport, c.used).Dial(testContext(t))
			if err == nil {
				_, err = conn.FinalizeBlock(testContext(t), &abci.RequestFinalizeBlock{Height: 1}, nil)
			}
			require.ErrorContains(t, err, c.advice)
		})
	}
}
