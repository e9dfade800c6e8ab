package cli

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/crypto"
)

// operators makes the homes op0, op1, … and returns the files that their miners hand over.
func operators(t *testing.T, n int) (files []string) {
	for i := range n {
		succeed(t, fmt.Sprintf("init --no-genesis --home op%d --moniker op%d", i, i))
		files = append(files, fmt.Sprintf("op%d.json", i))
		writeFile(t, files[i], succeed(t, fmt.Sprint("show-miner --home op", i)))
	}
	return files
}

func TestGenesisFromPublicFiles(t *testing.T) {
	newUser(t)
	files := operators(t, 3)
	alice := decoded[accountSummary](t, "keys add alice").Address
	created := run(t, "genesis create --chain-id main-1 --shards 2 --min-fee 2 op0.json op1.json")
	require.Contains(t, created.stderr, "Warning: the odds are poor")
	require.Contains(t, created.stderr, "Warning: one miner alone can stop a shard")

	writeFile(t, files[2], "\ufeff"+strings.ReplaceAll(readFile(t, files[2]), "\n", "\r\n"))
	succeed(t, "genesis add-miner op2.json --power 30 --staker "+alice.String())
	succeed(t, "genesis add-account "+alice.String()+" 500")
	g, err := config.LoadGenesis("genesis.json")
	require.NoError(t, err)
	key, err := config.Home("op2").MinerKey()
	require.NoError(t, err)
	require.Equal(t, config.NewMiner("op2", key, 30), g.Miners[2])
	state, err := coin.ParseGenesis(g.AppStateBytes())
	require.NoError(t, err)
	require.Equal(t, coin.Genesis{
		MinFee:   2,
		Accounts: []coin.GenesisAccount{{Address: alice, Balance: 500}},
		Stakes:   []coin.GenesisStake{{Miner: g.Miners[2].PubKey[:], Staker: alice, Amount: 3000}},
	}, state)
	require.Contains(t, succeed(t, "init --home op0 --genesis genesis.json"), g.Hash().String())

	writeFile(t, "bare.json", strings.Replace(readFile(t, "genesis.json"), `"500"`, "500", 1))
	require.EqualValues(t, 3500, decoded[genesisReport](t, "genesis show --file bare.json").Supply)
}

func TestGenesisIsUnchangedByARefusal(t *testing.T) {
	newUser(t)
	operators(t, 3)
	alice := decoded[accountSummary](t, "keys add alice").Address.String()
	succeed(t, "genesis create --chain-id main-1 op0.json")
	succeed(t, "genesis add-account "+alice+" 1")
	before := readFile(t, "genesis.json")

	stolen := decoded[minerCard](t, "show-miner --home op1")
	stolen.Binding = decoded[minerCard](t, "show-miner --home op2").Binding
	text, err := json.Marshal(stolen)
	require.NoError(t, err)
	writeFile(t, "stolen.json", string(text))

	fail(t, "exists already", "genesis create --chain-id other op1.json")
	fail(t, "not signed by this miner", "genesis add-miner op2.json stolen.json")
	fail(t, "in the genesis already", "genesis add-miner op0.json")
	fail(t, "is a private key", "genesis add-miner op1/config/miner_key.json")
	fail(t, "raise --power", "genesis add-miner op1.json --power 1 --staker "+alice)
	fail(t, "listed twice", "genesis add-account "+alice+" 2")
	fail(t, "mistyped", "genesis add-account "+alice[:40]+" 2")
	require.Equal(t, before, readFile(t, "genesis.json"))
}

func TestOdds(t *testing.T) {
	for _, share := range []string{"20%", "0.2", "1/5"} {
		// At least 2 of 4 seats: 1 − 0.8⁴ − 4 × 0.2 × 0.8³.
		odds := decoded[[]oddsReport](t, "genesis odds --shards 3 --committee-size 4 --attacker "+share)[0]
		require.InDelta(t, 0.1808, odds.Shard.Halt, 1e-12)
		require.InDelta(t, 1-0.8192*0.8192*0.8192, odds.Any.Halt, 1e-12)
	}
	require.Contains(t, succeed(t, "genesis odds --shards 4"), "committees of 256 keep")
	rows := decoded[[]oddsReport](t, "genesis odds --shards 4 --committee-size 253,254,255,256")
	for i, row := range rows {
		require.Equal(t, i < 3, row.Poor, row.CommitteeSize)
	}
	require.Contains(t, succeed(t, "genesis odds --attacker 1/3"), "No committee size")
	for _, share := range []string{"20", "0", "100%", "1/0", "1e-9", "a third"} {
		fail(t, "between 0 and 1", "genesis odds --attacker", share)
	}
}

func FuzzMinerCard(f *testing.F) {
	key := crypto.DeriveMinerKey([32]byte{1})
	for _, c := range []consent{{}, signConsent(key, "test", coin.Address{1})} {
		text, err := json.Marshal(minerCard{"one", key.PublicKey(), key.Binding(), c})
		require.NoError(f, err)
		f.Add(text)
	}
	f.Add([]byte(`{"pub_key": null}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		if card, err := readMinerCard("-", bytes.NewReader(text)); err == nil {
			require.Equal(t, key.Binding(), card.Binding, "only the key's owner can make another binding")
		}
	})
}
