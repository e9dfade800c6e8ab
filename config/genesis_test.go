package config

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/fields"
	"github.com/shardmint/shardmint/internal/test/wiretest"
	"github.com/shardmint/shardmint/wire"
)

func sampleGenesis() *Genesis {
	g := NewGenesis("sample")
	g.GenesisTime = time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)
	g.Shards, g.CommitteeSize = 2, 3
	for i, power := range []int64{10, 10, 40} {
		name := fmt.Sprint("m", i)
		g.Miners = append(g.Miners, NewMiner(name, wiretest.Key(name), power))
	}
	g.AppState = json.RawMessage(`{"supply": 123456789012345678901234567890, "note": "<é>"}`)
	return g
}

func sampleText(t testing.TB) string {
	text, err := sampleGenesis().JSON()
	require.NoError(t, err)
	return string(text)
}

func loadText(t *testing.T, text string) (*Genesis, error) {
	path := filepath.Join(t.TempDir(), "genesis.json")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return LoadGenesis(path)
}

// savedAs returns the forms in which editors save a text.
func savedAs(t *testing.T, text string) map[string]string {
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
	require.NoError(t, err)
	return map[string]string{
		"plain": text, "BOM": "\ufeff" + text, "UTF-16": utf16,
		"CRLF":   strings.ReplaceAll(text, "\n", "\r\n"),
		"spaces": "\n " + strings.ReplaceAll(text, "\n", " \t\n  "),
	}
}

// A change to this hash splits every running network.
func TestGenesisHashIsPinned(t *testing.T) {
	require.Equal(t, "8997C06B54BC32E7493CC2580DE165247552A2DA0CD1B7990641F5E619ADB94E", sampleGenesis().Hash().String())
}

func TestGenesisHashIgnoresHowTheFileIsWritten(t *testing.T) {
	text := sampleText(t)
	forms := savedAs(t, text)
	forms["bare numbers"] = regexp.MustCompile(`"(-?\d+)"`).ReplaceAllString(text, "$1")
	forms["quoted numbers"] = strings.NewReplacer(`"shards": 2`, `"shards": " 2"`, `"format": 1`, `"format": "1"`).Replace(text)
	forms["units"] = strings.NewReplacer(`"172800000000000"`, `"48h"`, `"8388608"`, `"8 MiB"`).Replace(text)
	forms["time zone"] = strings.Replace(text, "03:04:05Z", "05:04:05+02:00", 1)
	forms["escapes"] = strings.Replace(text, "<é>", `\u003c\u00e9>`, 1)
	forms["defaults left out"] = regexp.MustCompile(`(?s)"consensus_params".*"miners"`).ReplaceAllString(text, `"miners"`)
	sorted, err := fields.Canonical([]byte(text))
	require.NoError(t, err)
	forms["sorted on one line"] = string(sorted)

	for name, form := range forms {
		require.True(t, name == "plain" || form != text, name)
		g, err := loadText(t, form)
		require.NoError(t, err, name)
		require.Equal(t, sampleGenesis().Hash(), g.Hash(), name)
		require.Equal(t, `{"note":"<é>","supply":123456789012345678901234567890}`, string(g.AppStateBytes()), name)
	}
}

func TestGenesisHashCoversEveryField(t *testing.T) {
	want := sampleGenesis().Hash()
	for i := range fields.Of(sampleGenesis(), "json") {
		g := sampleGenesis()
		switch field := fields.Of(g, "json")[i]; {
		case field.IsGroup(), field.Name() == "pub_key_types", field.Name() == "vote_extensions_enable_height":
			continue
		case field.Path == "miners":
			g.Miners[1].Power++
		case field.Path == "genesis_time":
			g.GenesisTime = g.GenesisTime.Add(1)
		case field.Path == "app_state":
			g.AppState = bytes.Replace(g.AppState, []byte("890,"), []byte("891,"), 1)
		default:
			require.NoError(t, field.Set("77"))
		}
		require.NotEqual(t, want, g.Hash(), fields.Of(g, "json")[i].Path)
	}
}

func TestFaultyGenesisFile(t *testing.T) {
	text := sampleText(t)
	other, err := wiretest.Key("other").Binding().Possession.MarshalText()
	require.NoError(t, err)
	own, err := wiretest.Key("m1").Binding().Possession.MarshalText()
	require.NoError(t, err)
	for _, c := range []struct{ old, new, want string }{
		{`"shards"`, `"shrads"`, `genesis.json, line 6: unknown key "shrads"; the nearest valid name is "shards"`},
		{`"max_gas"`, `"maxGas"`, `line 12: consensus_params.block: unknown key "maxGas"; the nearest valid name is "max_gas"`},
		{`"shards": 2,`, "\"shards\": 2,\n\"shards\": 3,", "line 7: shards: duplicate key, first set on line 6"},
		{`"note"`, `"supply"`, `"supply": duplicate key`},
		{`"shards": 2,`, ``, `the key "shards" is missing`},
		{`"shards": 2`, `"shards": null`, `the key "shards" is missing`},
		{`"shards": 2`, `"shards": 257`, "line 6: shards: 257 is out of range; use 1 to 256"},
		{`"shards": 2`, `"shards": 4294967298`, "too large"},
		{`"shards": 2`, `"shards": 2.5`, "not a whole number"},
		{`"shards": 2`, `"shards": [2]`, "expected a single value"},
		{`"committee_size": 3`, `"committee_size": 0`, "line 7: committee_size"},
		{`"committee_size": 3`, `"committee_size": 1025`, "use 1 to 1024"},
		{`"epoch_length": "10000"`, `"epoch_length": -1`, "line 8: epoch_length"},
		{`"initial_height": "1"`, `"initial_height": "-1"`, "line 5: initial_height"},
		{`"2026-01-02T03:04:05Z"`, `"02/01/2026"`, "line 4: genesis_time"},
		{`"2026-01-02T03:04:05Z"`, `"0001-01-01T00:00:00Z"`, "the year 1 is out of range"},
		{`"sample"`, `"a.shard0of2"`, "another network's shard"},
		{`"sample"`, `"two words"`, "with no space"},
		{`"sample"`, `"` + strings.Repeat("x", 41) + `"`, "shorten it by 1"},
		{`"format": 1,`, `"format": 2, "novelty": true,`, "a newer Shardmint wrote this file"},
		{`"format": 1,`, `"format": 2,`, "a newer Shardmint wrote this file"},
		{`"vote_extensions_enable_height": "0"`, `"vote_extensions_enable_height": "5"`, "Shardmint has no vote extensions"},
		{`"ed25519"`, `"secp256k1"`, "ed25519 keys only"},
		{`"8388608"`, `"100000"`, "cannot hold the largest cross-shard message"},
		{`"8388608"`, `"101 MiB"`, "use up to 104857600"},
		{`"65536"`, `"28"`, "28 is out of range; use 64 to"},
		{`"67108864"`, `"10"`, "cannot hold the largest payload"},
		{`"power": "40"`, `"power": "0"`, "miners[2].power: 0 is out of range"},
		{`"power": "40"`, fmt.Sprint(`"power": `, int64(wire.MaxTotalWeight)), "total power is over the limit"},
		{`"m1"`, `"m\u001b[2J"`, "cannot be seen"},
		{wiretest.Key("m1").PublicKey().String(), wiretest.Key("m0").PublicKey().String(), "miners[0] has the same key"},
		{string(own), string(other), "miners[1].binding: the key binding has no valid proof of possession"},
		{`"max_gas": "-1"`, `"max_gas": "-1",`, "line 13: not valid JSON: remove the comma"},
		{`"sample"`, `“sample”`, "line 3: not valid JSON: U+201C"},
		{text, "```json\n" + text + "```", "line 1: not valid JSON: a Markdown fence"},
		{text, text[:200], "cut short"},
		{text, "", "empty"},
		{text, `{"chain_id": "c", "genesis_time": "2026-01-01T00:00:00Z", "validators": []}`, "CometBFT genesis, which lacks format, shards, committee_size, epoch_length, miners"},
		{text, `{"app_name": "simd", "chain_id": "c", "consensus": {}}`, "CometBFT genesis"},
	} {
		require.Contains(t, text, c.old)
		_, err := loadText(t, strings.Replace(text, c.old, c.new, 1))
		require.ErrorContains(t, err, c.want)
	}
}

func TestCommitteesWeighSeats(t *testing.T) {
	g := sampleGenesis()
	seats, chain := g.Seats(), g.Chain()
	require.Len(t, seats, 6)
	require.Equal(t, g.Hash(), chain.Genesis)
	require.EqualValues(t, 2, chain.Shards())
	for shard, committee := range chain.Committees {
		require.EqualValues(t, 3, committee.TotalWeight())
		for _, member := range committee.Members() {
			var held int64
			for _, key := range seats[3*shard : 3*shard+3] {
				if key == member.Key {
					held++
				}
			}
			require.Equal(t, held, member.Weight)
		}
	}
}

func TestOneShardsCommitteeIsTheRegistry(t *testing.T) {
	g := sampleGenesis()
	g.Shards, g.CommitteeSize = 1, 0
	require.NoError(t, g.Validate())
	committee := g.Chain().Committees[0]
	require.Equal(t, 3, committee.Size())
	require.Equal(t, wire.Member{Key: g.Miners[2].PubKey, BLSKey: g.Miners[2].Binding.Key, Weight: 40}, committee.Member(0))
	require.EqualValues(t, 8<<20, g.Params().Block.MaxBytes)
}

func FuzzGenesis(f *testing.F) {
	f.Add([]byte(sampleText(f)))
	f.Add([]byte(`{"miners": [null, {}], "app_state": [{"a": "\ud800"}]}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		g, _, err := parseGenesis(text)
		if err != nil {
			return
		}
		saved, err := g.JSON()
		require.NoError(t, err)
		again, _, err := parseGenesis(saved)
		require.NoError(t, err)
		require.Equal(t, g.Chain().Genesis, again.Hash())
	})
}

func TestHashIgnoresHowTimesAndAccentsAreSpelled(t *testing.T) {
	g := NewGenesis("test")
	g.GenesisTime = time.Date(2030, 1, 31, 12, 0, 0, 0, time.UTC)
	g.Miners = []Miner{NewMiner("caf\u00e9", crypto.NewMinerKey(), 1)}
	text, err := g.JSON()
	require.NoError(t, err)
	for _, edit := range [][2]string{{"31T12", "31 12"}, {"12:00:00Z", "13:00:00+0100"}, {"\u00e9", "e\u0301"}} {
		require.Contains(t, string(text), edit[0])
		again, _, err := parseGenesis([]byte(strings.Replace(string(text), edit[0], edit[1], 1)))
		require.NoError(t, err)
		require.Equal(t, g.Hash(), again.Hash(), edit[1])
	}
}
