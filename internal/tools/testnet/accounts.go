package testnet

import (
	"crypto/ed25519"
	"crypto/rand"
	"fmt"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/config"
)

const accountsPerShard = 2

// Account is a funded account, whose key is in every home.
type Account struct {
	Name    string
	Address coin.Address
	Key     ed25519.PrivateKey
}

// NewAccount returns the account of a key.
func NewAccount(name string, key ed25519.PrivateKey) Account {
	return Account{name, coin.AddressOf(key.Public().(ed25519.PublicKey)), key}
}

// NewAccounts makes dev0, dev1, …, two a shard, with dev<i> on shard i mod shards.
func NewAccounts(shards uint32) (accounts []Account) {
	for i := range accountsPerShard * shards {
		accounts = append(accounts, NewAccount(accountName(i), coin.KeyOnShard(randomSeed(), i%shards, shards)))
	}
	return accounts
}

func accountName(i uint32) string { return fmt.Sprint("dev", i) }

// Fund sets the genesis's app_state to a Balance for each account.
func Fund(g *config.Genesis, accounts []Account) (err error) {
	var state coin.Genesis
	for _, account := range accounts {
		state.Accounts = append(state.Accounts, coin.GenesisAccount{Address: account.Address, Balance: Balance})
	}
	g.AppState, err = state.AppState()
	return err
}

func randomSeed() []byte {
	seed := make([]byte, ed25519.SeedSize)
	_, _ = rand.Read(seed) // It never fails.
	return seed
}
