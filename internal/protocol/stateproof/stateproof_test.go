package stateproof_test

import (
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtcrypto "github.com/cometbft/cometbft/proto/tendermint/crypto"
	ics23 "github.com/cosmos/ics23/go"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/kvstore"
	"github.com/shardmint/shardmint/internal/protocol/stateproof"
)

var present, absent, value = []byte("a"), []byte("z"), []byte("1")

// proofs returns the hash of a real state, and its proofs about a present and an absent key.
func proofs(t testing.TB) (hash []byte, presence, absence *cmtcrypto.ProofOps) {
	app, err := kvstore.Open(t.TempDir())
	require.NoError(t, err)
	defer app.Close()
	block, err := app.FinalizeBlock(t.Context(), &abci.RequestFinalizeBlock{Txs: [][]byte{[]byte("a=1"), []byte("b"), []byte("c")}})
	require.NoError(t, err)
	_, err = app.Commit(t.Context(), nil)
	require.NoError(t, err)
	prove := func(key []byte) *cmtcrypto.ProofOps {
		res, err := app.Query(t.Context(), &abci.RequestQuery{Data: key, Prove: true})
		require.NoError(t, err)
		return res.ProofOps
	}
	return block.AppHash, prove(present), prove(absent)
}

func ops(key, data []byte) *cmtcrypto.ProofOps {
	return &cmtcrypto.ProofOps{Ops: []cmtcrypto.ProofOp{{Type: stateproof.OpType, Key: key, Data: data}}}
}

func TestVerify(t *testing.T) {
	hash, presence, absence := proofs(t)
	require.NoError(t, stateproof.Verify(presence, hash, present, value))
	require.NoError(t, stateproof.Verify(absence, hash, absent, nil))
	bare, err := stateproof.Ops(present, &ics23.CommitmentProof{Proof: &ics23.CommitmentProof_Nonexist{Nonexist: &ics23.NonExistenceProof{Key: present}}})
	require.NoError(t, err)
	require.NoError(t, stateproof.Verify(bare, make([]byte, 32), present, nil))

	for name, err := range map[string]error{
		"no proof":            stateproof.Verify(nil, hash, present, value),
		"another value":       stateproof.Verify(presence, hash, present, []byte("2")),
		"another key":         stateproof.Verify(presence, hash, absent, value),
		"another hash":        stateproof.Verify(presence, make([]byte, 32), present, value),
		"a hidden value":      stateproof.Verify(presence, hash, present, nil),
		"an invented value":   stateproof.Verify(absence, hash, absent, value),
		"a borrowed absence":  stateproof.Verify(ops(present, absence.Ops[0].Data), hash, present, nil),
		"a false empty state": stateproof.Verify(bare, hash, present, nil),
		"truncated":           stateproof.Verify(ops(present, presence.Ops[0].Data[:9]), hash, present, value),
	} {
		require.Error(t, err, name)
	}
}

func FuzzVerify(f *testing.F) {
	hash, presence, absence := proofs(f)
	f.Add(presence.Ops[0].Data)
	f.Add(absence.Ops[0].Data)
	f.Fuzz(func(t *testing.T, data []byte) {
		require.Error(t, stateproof.Verify(ops(present, data), hash, present, nil))
		require.Error(t, stateproof.Verify(ops(absent, data), hash, absent, value))
	})
}
