package cli

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"strings"

	"github.com/shardmint/shardmint/apps/coin"
	"github.com/shardmint/shardmint/config"
)

// minerAccount names the account of the home's miner key, which earns its blocks' fees.
const minerAccount = "miner"

// looksLikeAddress also holds for one that is mistyped or cut short, so that it gets the right error.
func looksLikeAddress(text string) bool {
	const longestName, shortestFragment = 32, 20
	return len(text) > longestName || len(text) >= shortestFragment && strings.HasPrefix(strings.ToLower(text), coin.AddressPrefix+"1")
}

// addressOf returns the address that text spells, or that of the home's account with that name.
func addressOf(home config.Home, text string) (coin.Address, error) {
	if text = strings.TrimSpace(text); looksLikeAddress(text) {
		return coin.ParseAddress(text)
	}
	key, err := keyOf(home, text)
	if err != nil {
		return coin.Address{}, err
	}
	return addressOfKey(key), nil
}

func addressOfKey(key ed25519.PrivateKey) coin.Address {
	return coin.AddressOf(key.Public().(ed25519.PublicKey))
}

// accountNames lists the accounts for which the home can sign.
func accountNames(home config.Home) ([]string, error) {
	names, err := home.Accounts()
	if exists(home.MinerKeyFile()) {
		names = append(names, minerAccount)
	}
	return names, err
}

// keyOf returns the key of one of the home's accounts, given its name or its address.
func keyOf(home config.Home, name string) (ed25519.PrivateKey, error) {
	if looksLikeAddress(name) {
		return keyByAddress(home, name)
	}
	if name == minerAccount {
		key, err := home.MinerKey()
		if err != nil {
			return nil, err
		}
		seed, _ := key.Secrets()
		return ed25519.NewKeyFromSeed(seed), nil
	}
	key, err := home.AccountKey(name)
	if !errors.Is(err, fs.ErrNotExist) {
		return key, err
	}
	names, _ := accountNames(home) // They only improve the message.
	if len(names) == 0 {
		return nil, fmt.Errorf("there is no account %q: %s holds no keys; start `shardmint devnet`, name another home with --home, "+
			"or make a key with `shardmint keys add`", name, home)
	}
	return nil, fmt.Errorf("there is no account %q in %s%s; `shardmint keys list` shows them all", name, home, suggest(name, names))
}

func keyByAddress(home config.Home, text string) (ed25519.PrivateKey, error) {
	address, err := coin.ParseAddress(text)
	if err != nil {
		return nil, err
	}
	names, err := accountNames(home)
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		if key, err := keyOf(home, name); err == nil && addressOfKey(key) == address {
			return key, nil
		}
	}
	return nil, fmt.Errorf("%s holds no key for %s; name the home that does with --home", home, address)
}

// parseAmount takes digits only: "1,000" and "1.000" mean different things to different people.
func parseAmount(text string) (uint64, error) {
	amount, err := strconv.ParseUint(strings.TrimSpace(text), 10, 64)
	switch {
	case errors.Is(err, strconv.ErrRange):
		return 0, fmt.Errorf("the amount %.40s is more than any network has; amounts are below 2^64", text)
	case err != nil:
		return 0, fmt.Errorf("%.40q is no amount; write a whole number in digits only, such as 1000", text)
	case amount == 0:
		return 0, errors.New("the amount is 0; use 1 or more")
	}
	return amount, nil
}
