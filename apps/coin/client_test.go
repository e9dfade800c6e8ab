package coin_test

import (
	"crypto/ed25519"
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/cosmos/btcutil/bech32"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/apps/coin"
)

func TestGoldenTransfer(t *testing.T) {
	key := ed25519.NewKeyFromSeed(make([]byte, 32))
	public := key.Public().(ed25519.PublicKey)
	require.Equal(t, "sm1zw0rjs8xfd2fzu3q3rv6p46pv28usfhqzzv3mv", coin.AddressOf(public).String())
	require.EqualValues(t, uint64(0x139e3940e64b5491)%shards, coin.AddressOf(public).Shard(shards))

	tx := coin.Tx{Kind: coin.KindTransfer, Nonce: 2, Fee: 3, Amount: 256, To: coin.Address{0xaa, 19: 0xbb}, Memo: "hi"}
	raw, err := tx.Sign(key, coin.NetworkOf("test.shard1of3"))
	require.NoError(t, err)
	unsigned, signature := raw[:len(raw)-64], raw[len(raw)-64:]
	require.Equal(t, "01"+"01"+hex.EncodeToString(public)+"0000000000000002"+"0000000000000003"+
		"0000000000000100"+"aa"+strings.Repeat("00", 18)+"bb"+"02"+"6869", hex.EncodeToString(unsigned))
	signed := fmt.Appendf(nil, "shardmint/coin/tx/v1\x00\x0etest.shard%dof3%s", coin.AddressOf(public).Shard(shards), unsigned)
	require.True(t, ed25519.Verify(public, signed, signature))
	require.Equal(t, "shardmint/coin/consent/v1\x00\x04test"+string(tx.To[:]), string(coin.ConsentBytes(testNetwork, tx.To)))

	tx.Sender, tx.Signature = [32]byte(public), [64]byte(signature)
	decoded, err := coin.DecodeTx(raw)
	require.NoError(t, err)
	require.Equal(t, tx, decoded)
}

// A change to this hash forks every network that runs coin.
func TestGoldenState(t *testing.T) {
	s := newNetwork(t, coin.Genesis{}).shards[0]
	s.block(alice.stake(0, newcomer, 1000), alice.unstake(1, newcomer))
	s.release()
	require.Equal(t, "8c0a24ec7de7be99ef65571d721132e80ec2e794a4996396027963cbe54c5ac4", hex.EncodeToString(s.block(anna.pay(0, bob, 5, 1)).AppHash))
}

func TestSignRefusesWhatCannotBeEncoded(t *testing.T) {
	for want, tx := range map[string]coin.Tx{
		"kind 0":       {},
		"limit is 255": {Kind: coin.KindTransfer, Memo: strings.Repeat("m", 256)},
		"UTF-8":        {Kind: coin.KindTransfer, Memo: "\xff"},
	} {
		_, err := tx.Sign(alice.key, testNetwork)
		require.ErrorContains(t, err, want)
	}
}

func TestEveryTypoInAnAddressIsCaught(t *testing.T) {
	text := alice.address.String()
	for _, spelling := range []string{text, strings.ToUpper(text)} {
		parsed, err := coin.ParseAddress(spelling)
		require.NoError(t, err)
		require.Equal(t, alice.address, parsed)
	}
	for i := range text {
		for _, typo := range "qpzry9x8gf2tvdw0s3jn54khce6mua7l" {
			if byte(typo) != text[i] {
				_, err := coin.ParseAddress(text[:i] + string(typo) + text[i+1:])
				require.ErrorContains(t, err, "mistyped")
			}
		}
	}
	foreign, err := bech32.EncodeFromBase256("cosmos", alice.address[:])
	require.NoError(t, err)
	_, err = coin.ParseAddress(foreign)
	require.ErrorContains(t, err, "another kind")
}

func TestAddressesAreWrittenAsTheLibraryWritesThem(t *testing.T) {
	for i := range 1000 {
		address := coin.AddressOf(fmt.Append(nil, i))
		want, err := bech32.EncodeFromBase256(coin.AddressPrefix, address[:])
		require.NoError(t, err)
		require.Equal(t, want, address.String())
	}
}

func TestBadGenesis(t *testing.T) {
	account := func(u user, balance string) string {
		return fmt.Sprintf(`{"address": %q, "balance": %q}`, u.address, balance)
	}
	for want, appState := range map[string]string{
		`is "accounts"`:  `{"acounts": []}`,
		"mistyped":       `{"accounts": [{"address": "sm1qqq"}]}`,
		"no address":     `{"accounts": [{"balance": "1"}]}`,
		"-1":             `{"accounts": [` + account(alice, "-1") + `]}`,
		"listed twice":   `{"accounts": [` + account(alice, "1") + "," + account(alice, "2") + `]}`,
		"more than 2^64": `{"accounts": [` + account(alice, "18446744073709551615") + "," + account(bob, "1") + `]}`,
		"gives no power": `{"min_stake": "5"}`,
		"stake 0 needs":  `{"stakes": [{"miner": "AAAA"}]}`,
	} {
		_, err := coin.ParseGenesis([]byte(appState))
		require.ErrorContains(t, err, want)
	}
	mismatch := coin.Genesis{Stakes: []coin.GenesisStake{{Miner: founder.public[:], Staker: alice.address, Amount: 2000}}}
	_, err := openApp(t, t.TempDir()).InitChain(t.Context(), initRequest(t, mismatch, "test"))
	require.ErrorContains(t, err, "a power of 20, but genesis gives it 10")
}

func FuzzDecodeTx(f *testing.F) {
	f.Add(alice.pay(1, bob, 2, 3))
	f.Add(alice.stake(1, newcomer, 2))
	f.Add(alice.unstake(1, newcomer))
	f.Fuzz(func(t *testing.T, raw []byte) {
		if tx, err := coin.DecodeTx(raw); err == nil {
			again := alice.sign(tx)
			require.Equal(t, raw[34:len(raw)-64], again[34:len(again)-64], "a transaction has one encoding")
		}
	})
}

func FuzzDecodeValues(f *testing.F) {
	f.Add([]byte(alice.address.String()))
	f.Add([]byte(`{"accounts": [], "min_fee": "1"}`))
	f.Add(make([]byte, 16))
	f.Add(make([]byte, 61))
	f.Fuzz(func(t *testing.T, b []byte) {
		if address, err := coin.ParseAddress(string(b)); err == nil {
			require.Equal(t, strings.ToLower(string(b)), address.String())
		}
		if genesis, err := coin.ParseGenesis(b); err == nil {
			_, err := genesis.AppState()
			require.NoError(t, err)
		}
		_, err := coin.DecodeAccount(b)
		require.Equal(t, len(b) == 0 || len(b) == 16, err == nil)
		_, err = coin.DecodeSupply(b)
		require.Equal(t, len(b) == 0 || len(b) == 48, err == nil)
		_, err = coin.DecodeStake(b)
		require.Equal(t, len(b) == 0 || len(b) == 61, err == nil)
		_, err = coin.DecodeParams(b)
		require.Equal(t, len(b) >= 40, err == nil)
	})
}
