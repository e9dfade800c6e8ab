package wire_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// These tests spell out every byte that is hashed or signed. A change to one is a new wire.Format.

// tagged returns a purpose's tag and then fields in hex.
func tagged(purpose string, fields ...string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(strings.Join(fields, ""), " ", ""))
	if err != nil {
		panic(err)
	}
	return append([]byte("shardmint/"+purpose+"\x00"), data...)
}

func digest(purpose string, fields ...string) crypto.Hash {
	return sha256.Sum256(tagged(purpose, fields...))
}

func filled(b byte, n int) []byte { return bytes.Repeat([]byte{b}, n) }
func hashOf(b byte) crypto.Hash   { return crypto.Hash(filled(b, 32)) }
func run(b byte, n int) string    { return hex.EncodeToString(filled(b, n)) }
func blsOf(b byte) crypto.BLSSignature {
	return crypto.BLSSignature(filled(b, 96))
}

// fullHeader has another value in every field.
func fullHeader() *wire.BlockHeader {
	return &wire.BlockHeader{
		Format: 1, ChainID: "ab", Shard: 2, Height: 3, Time: time.Unix(0, 4).UTC(), Parent: hashOf(5),
		ParentCertificate: &wire.Certificate{
			Ballot:  wire.Ballot{Shard: 2, Height: 2, Round: 6, Step: wire.StepGC2, Block: hashOf(5)},
			Signers: wire.Bitmap{7}, Signature: blsOf(8),
		},
		Committee: hashOf(9), Proposer: crypto.Address(filled(10, 20)), Round: 11, Credential: blsOf(12),
		AppVersion: 13, Txs: hashOf(14), Params: hashOf(15), NextCommittee: hashOf(16), Evidence: hashOf(17), Intake: hashOf(18),
		Anchor:  wire.Pointer{Height: 19, Hash: hashOf(20)},
		AppHash: []byte{21, 21}, Results: hashOf(22), LedgerState: hashOf(23), Channels: hashOf(24), Mail: wire.Bitmap{25},
		Registry: hashOf(26), Plan: hashOf(27), Checkpoints: hashOf(28),
	}
}

func TestGoldenHeaderHash(t *testing.T) {
	h := fullHeader()
	for field, value := range reflect.ValueOf(*h).Fields() {
		require.False(t, value.IsZero(), "%s is new: hash it, encode it and add it here", field.Name)
	}
	layout := func(parentCertificate string) crypto.Hash {
		return digest("header", "00000001 00000002 6162 00000002 0000000000000003 0000000000000004", run(5, 32),
			parentCertificate,
			run(9, 32), run(10, 20), "0000000b", run(12, 96),
			"000000000000000d", run(14, 32), run(15, 32), run(16, 32), run(17, 32), run(18, 32),
			"0000000000000013", run(20, 32),
			"00000002 1515", run(22, 32), run(23, 32), run(24, 32), "00000001 19",
			run(26, 32), run(27, 32), run(28, 32))
	}
	require.Equal(t, layout("00000006 00000001 07"+run(8, 96)), h.Hash())
	require.Equal(t, digest("seed", run(12, 96)), h.Seed())
	h.ParentCertificate = nil
	require.Equal(t, layout("00000000 00000000"+run(0, 96)), h.Hash())
}

func TestGoldenSignBytes(t *testing.T) {
	const place = "00000002 6162 00000001 0000000000000002 00000003"
	for step, number := range map[wire.Step]string{wire.StepPropose: "01", wire.StepGC1: "02", wire.StepGC2: "03", wire.StepBA: "04"} {
		ballot := wire.Ballot{Shard: 1, Height: 2, Round: 3, Step: step, Block: hashOf(5)}
		require.Equal(t, tagged("ballot", place, "000000", number, run(5, 32)), ballot.ShareBytes("ab"))
		require.Equal(t, tagged("vote", place, "000000", number, run(5, 32), run(6, 96)), ballot.SignBytes("ab", blsOf(6)))
	}
	require.Equal(t, tagged("credential", place, run(7, 32)), wire.Sortition{Shard: 1, Height: 2, Round: 3}.SignBytes("ab", hashOf(7)))
}

func member(b byte, weight int64) wire.Member {
	return wire.Member{Key: crypto.PublicKey(filled(b, 32)), BLSKey: crypto.BLSPublicKey(filled(b+1, 48)), Weight: weight}
}

func TestGoldenCommitteeAndOrigin(t *testing.T) {
	committee, err := wire.NewCommittee([]wire.Member{member(1, 5), member(3, 6)})
	require.NoError(t, err)
	require.Equal(t, digest("committee", "00000002", run(3, 32), run(4, 48), "0000000000000006", run(1, 32), run(2, 48), "0000000000000005"), committee.Hash())

	chain := wire.Chain{ID: "ab", Genesis: hashOf(9), InitialHeight: 7, Committees: []*wire.Committee{nil, committee}}
	origin := digest("origin", run(9, 32), "00000001")
	require.Equal(t, wire.Tip{ChainID: "ab", Shard: 1, Height: 6, Hash: origin, Seed: origin, Next: committee}, chain.Origin(1))
}

func TestGoldenBodyHashes(t *testing.T) {
	vote := func(b byte) wire.Vote {
		ballot := wire.Ballot{Shard: 1, Height: 2, Round: 3, Step: wire.StepGC1, Block: hashOf(b)}
		return wire.Vote{Ballot: ballot, Share: blsOf(b + 1), Signature: crypto.Signature(filled(b+2, 64))}
	}
	layout := func(b byte) string {
		signed := tagged("vote", "00000000 00000001 0000000000000002 00000003 00000002", run(b, 32), run(b+1, 96))
		return "000000a7" + hex.EncodeToString(signed) + "00000000" + run(b+2, 64)
	}
	evidence := wire.NewEvidence(crypto.PublicKey(filled(9, 32)), vote(20), vote(10))
	require.Equal(t, digest("offence", run(9, 32), "00000001 0000000000000002"), evidence.Offence())

	block := wire.MsgBlock{Evidence: []*wire.Evidence{evidence}, Intake: []byte("abc")}
	block.Seal()
	require.Equal(t, digest("evidence", "00000001", run(9, 32), layout(10), layout(20)), block.Header.Evidence)
	require.Equal(t, digest("intake", "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"), block.Header.Intake)

	block = wire.MsgBlock{}
	block.Seal()
	require.Equal(t, wire.BlockHeader{Txs: sha256.Sum256(nil)}, block.Header)
}
