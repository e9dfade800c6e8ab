package classicabci

import (
	"encoding/hex"
	"reflect"
	"strings"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/stretchr/testify/require"
)

type message interface {
	Marshal() ([]byte, error)
	Unmarshal([]byte) error
}

type golden struct {
	message message
	hex     string
}

func samples() []golden {
	when := time.Unix(5, 6).UTC()
	member := abci.Validator{Address: []byte{0xaa}, Power: 7}
	commit := CommitInfo{Round: 1, Votes: []VoteInfo{{member, true}, {member, false}}}
	evidence := []abci.Misbehavior{{Type: abci.MisbehaviorType_DUPLICATE_VOTE, Validator: member, Height: 2, Time: when, TotalVotingPower: 9}}
	events := []abci.Event{{Type: "t", Attributes: []abci.EventAttribute{{Key: "k", Value: "\xff", Index: true}}}}
	const (
		timeHex     = "04 0805 1006"
		memberHex   = "05 0a01aa 1807"
		commitHex   = "16 0801 1209 0a" + memberHex + "1001 1207 0a" + memberHex
		evidenceHex = "13 0801 12" + memberHex + "1802 22" + timeHex + "2809"
		eventHex    = "0d 0a0174 1208 0a016b 1201ff 1801"
	)
	return []golden{
		{&RequestSetOption{"k", "v"}, "0a016b 120176"},
		{&ResponseSetOption{1, "l", "i"}, "0801 1a016c 220169"},
		{
			&RequestBeginBlock{[]byte{0xbb}, cmtproto.Header{ChainID: "c", Height: 3, Time: when}, commit, evidence},
			"0a01bb 1211 0a00 120163 1803 22" + timeHex + "2a021200 1a" + commitHex + "22" + evidenceHex,
		},
		{&ResponseBeginBlock{events}, "0a" + eventHex},
		{&RequestDeliverTx{[]byte{1}}, "0a0101"},
		{&RequestEndBlock{3}, "0803"},
		{
			&ResponseEndBlock{
				[]abci.ValidatorUpdate{abci.Ed25519ValidatorUpdate(make([]byte, 32), 4)},
				&cmtproto.ConsensusParams{Block: &cmtproto.BlockParams{MaxBytes: 8, MaxGas: 9}},
				events,
			},
			"0a26 0a22 0a20" + strings.Repeat("00", 32) + "1004 1206 0a04 0808 1009 1a" + eventHex,
		},
		{&ResponseEndBlock{}, ""},
		{&ResponseCommit{[]byte{0xcc}, 2}, "1201cc 1802"},
		{
			&RequestPrepareProposal{9, [][]byte{{1}}, commit, evidence, 3, when, []byte{0xdd}, []byte{0xee}},
			"0809 120101 1a" + commitHex + "22" + evidenceHex + "2803 32" + timeHex + "3a01dd 4201ee",
		},
		{
			&RequestProcessProposal{[][]byte{{1}}, commit, evidence, []byte{0xbb}, 3, when, []byte{0xdd}, []byte{0xee}},
			"0a0101 12" + commitHex + "1a" + evidenceHex + "2201bb 2803 32" + timeHex + "3a01dd 4201ee",
		},
	}
}

func emptyLike(m message) message { return reflect.New(reflect.TypeOf(m).Elem()).Interface().(message) }

func TestGoldenMessages(t *testing.T) {
	for _, g := range samples() {
		encoded, err := g.message.Marshal()
		require.NoError(t, err)
		require.Equal(t, strings.ReplaceAll(g.hex, " ", ""), hex.EncodeToString(encoded), "%T", g.message)

		decoded := emptyLike(g.message)
		require.NoError(t, decoded.Unmarshal(encoded))
		require.Equal(t, g.message, decoded)
	}
}

func TestConversionsLoseNothing(t *testing.T) {
	for _, g := range samples() {
		switch m := g.message.(type) {
		case *RequestPrepareProposal:
			require.Equal(t, *m, PrepareProposal(FromPrepareProposal(*m)))
		case *RequestProcessProposal:
			require.Equal(t, *m, ProcessProposal(FromProcessProposal(*m)))
		case *RequestBeginBlock:
			require.Equal(t, *m, BeginBlock(FromBeginBlock(*m), &m.Header))
		case *ResponseEndBlock:
			require.Equal(t, *m, EndBlock(Finalized(ResponseBeginBlock{}, nil, *m)))
		}
	}
}

func FuzzUnmarshal(f *testing.F) {
	all := samples()
	for i, g := range all {
		encoded, err := g.message.Marshal()
		require.NoError(f, err)
		f.Add(uint8(i), encoded)
	}
	f.Fuzz(func(t *testing.T, kind uint8, data []byte) {
		m := emptyLike(all[int(kind)%len(all)].message)
		if m.Unmarshal(data) != nil {
			return
		}
		encoded, err := m.Marshal()
		require.NoError(t, err)
		require.NoError(t, emptyLike(m).Unmarshal(encoded))
	})
}
