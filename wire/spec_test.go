package wire_test

import (
	"encoding/hex"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
	"github.com/shardmint/shardmint/wire/internal/pb"
)

func readSpec(t *testing.T) string {
	text, err := os.ReadFile("../docs/spec/encoding.md")
	require.NoError(t, err)
	return string(text)
}

// specListings returns the page's hex listings by name. A word is hex, HEX*COUNT or an earlier listing's name.
func specListings(t *testing.T) map[string][]byte {
	listings := map[string][]byte{}
	for _, listing := range regexp.MustCompile("(?s)```hex (\\S+)\n(.*?)```").FindAllStringSubmatch(readSpec(t), -1) {
		var data []byte
		for word := range strings.FieldsSeq(regexp.MustCompile("#.*").ReplaceAllString(listing[2], "")) {
			if earlier, ok := listings[word]; ok {
				data = append(data, earlier...)
				continue
			}
			if unit, times, ok := strings.Cut(word, "*"); ok {
				count, err := strconv.Atoi(times)
				require.NoError(t, err)
				word = strings.Repeat(unit, count)
			}
			var err error
			data, err = hex.AppendDecode(data, []byte(word))
			require.NoError(t, err)
		}
		listings[listing[1]] = data
	}
	return listings
}

func TestTheSpecsExampleMatchesTheCode(t *testing.T) {
	header := &wire.BlockHeader{
		Format: wire.Format, ChainID: "demo", Shard: 1, Height: 2, Time: time.Unix(1, 0), Parent: hashOf(0xa1),
		ParentCertificate: &wire.Certificate{Signers: wire.Bitmap{0b111}, Signature: blsOf(0xb1)},
		Committee:         hashOf(0xa2), Proposer: crypto.Address(filled(0xc1, 20)), Credential: blsOf(0xb2),
		Txs: hashOf(0xa3), Params: hashOf(0xa4), NextCommittee: hashOf(0xa2), Anchor: wire.Pointer{Height: 1, Hash: hashOf(0xa5)},
		AppHash: filled(0xd1, 2), Results: hashOf(0xa6), LedgerState: hashOf(0xa7), Channels: hashOf(0xa8), Mail: wire.Bitmap{1},
	}
	vote := &wire.Vote{
		Ballot: wire.Ballot{Shard: 1, Height: 2, Step: wire.StepGC2, Block: header.Hash()},
		Member: 3, Share: blsOf(0xb3), Signature: crypto.Signature(filled(0xe1, 64)),
	}
	listings := specListings(t)
	require.Equal(t, header.Hash(), crypto.Sum(listings["header"]))
	delete(listings, "header")
	require.Equal(t, map[string][]byte{
		"HASH":            header.Hash().Bytes(),
		"header-protobuf": header.Encode(),
		"ballot":          vote.ShareBytes("demo"),
		"vote":            vote.SignBytes("demo", vote.Share),
		"vote-protobuf":   wire.Encode(vote),
	}, listings)
}

func TestTheSpecNumbersEveryFieldOfTheHeader(t *testing.T) {
	listed, want := map[string]string{}, map[string]string{}
	for _, row := range regexp.MustCompile("(?m)^\\| `(\\w+)[.\\w]*` .* (\\d+) \\|$").FindAllStringSubmatch(readSpec(t), -1) {
		listed[row[1]] = row[2]
	}
	fields := (&pb.Header{}).ProtoReflect().Descriptor().Fields()
	for i := range fields.Len() {
		want[string(fields.Get(i).Name())] = strconv.Itoa(int(fields.Get(i).Number()))
	}
	require.Equal(t, want, listed)
}
