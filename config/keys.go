package config

import (
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"regexp"
	"strings"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/cometfile"
	"github.com/shardmint/shardmint/internal/base/fields"
	"github.com/shardmint/shardmint/internal/base/vfs"
)

// secret is 32 bytes of a private key. Its errors never quote it.
type secret [32]byte

func (s secret) MarshalText() ([]byte, error) { return base64.StdEncoding.AppendEncode(nil, s[:]), nil }

func (s *secret) UnmarshalText(text []byte) error {
	data, err := base64.StdEncoding.AppendDecode(nil, text)
	if err != nil || len(data) != len(s) {
		return errors.New("expected 32 bytes in base64; restore the file from a backup")
	}
	*s = secret(data)
	return nil
}

// The key files repeat their public keys, so that a damaged secret is noticed before it is used.
type (
	keyFile struct {
		Format int              `json:"format" required:"true"`
		PubKey crypto.PublicKey `json:"pub_key" required:"true"`
		Seed   secret           `json:"ed25519_seed" required:"true"`
	}
	minerKeyFile struct {
		Format    int                 `json:"format" required:"true"`
		PubKey    crypto.PublicKey    `json:"pub_key" required:"true"`
		BLSKey    crypto.BLSPublicKey `json:"bls_key" required:"true"`
		Seed      secret              `json:"ed25519_seed" required:"true"`
		BLSSecret secret              `json:"bls_secret" required:"true"`
	}
)

func damaged(path string) error {
	return fmt.Errorf("%s is damaged: its private key does not give its public key; restore it from a backup", path)
}

// MinerKey reads the miner's key.
func (h Home) MinerKey() (*crypto.MinerKey, error) {
	path := h.MinerKeyFile()
	var file minerKeyFile
	if err := readKeyFile(path, "restore it from a backup, or make a new key with `shardmint init --role miner`", &file, &file.Format); err != nil {
		return nil, err
	}
	key, err := crypto.ParseMinerKey(file.Seed[:], file.BLSSecret[:])
	if err != nil || key.PublicKey() != file.PubKey || key.Binding().Key != file.BLSKey {
		return nil, damaged(path)
	}
	return key, nil
}

// SaveMinerKey writes the miner's key. Like the other Save methods for keys, it fails with
// fs.ErrExist instead of replacing one.
func (h Home) SaveMinerKey(key *crypto.MinerKey) error {
	seed, scalar := key.Secrets()
	return createKeyFile(h.MinerKeyFile(), minerKeyFile{Format, key.PublicKey(), key.Binding().Key, secret(seed), secret(scalar)})
}

// NodeKey reads the key that names the node to its peers.
func (h Home) NodeKey() (ed25519.PrivateKey, error) {
	return readKey(h.NodeKeyFile(), "make one with `shardmint init`, or name another home with --home")
}

// SaveNodeKey writes the node's key.
func (h Home) SaveNodeKey(key ed25519.PrivateKey) error { return createKey(h.NodeKeyFile(), key) }

// AccountKey reads the key of a coin account.
func (h Home) AccountKey(name string) (ed25519.PrivateKey, error) {
	path, err := h.checkedAccountFile(name)
	if err != nil {
		return nil, err
	}
	return readKey(path, "`shardmint keys list` shows the accounts, and `shardmint keys add` makes one")
}

// SaveAccountKey writes the key of a coin account.
func (h Home) SaveAccountKey(name string, key ed25519.PrivateKey) error {
	path, err := h.checkedAccountFile(name)
	if err != nil {
		return err
	}
	return createKey(path, key)
}

// Accounts returns the names of the accounts whose keys the home holds.
func (h Home) Accounts() ([]string, error) {
	entries, err := os.ReadDir(h.AccountsDir())
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var names []string
	for _, entry := range entries {
		if name, ok := strings.CutSuffix(entry.Name(), ".json"); ok && accountName.MatchString(name) {
			names = append(names, name)
		}
	}
	return names, nil
}

// accountName is safe as a file's name, and too short to be taken for an address.
var accountName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,31}$`)

func (h Home) checkedAccountFile(name string) (string, error) {
	if !accountName.MatchString(name) {
		return "", fmt.Errorf("%.64q cannot name an account; use up to 32 letters, digits, dots, hyphens and underscores, starting with a letter or digit", name)
	}
	return h.AccountFile(name), nil
}

func readKey(path, remedy string) (ed25519.PrivateKey, error) {
	var file keyFile
	if err := readKeyFile(path, remedy, &file, &file.Format); err != nil {
		return nil, err
	}
	key := ed25519.NewKeyFromSeed(file.Seed[:])
	if crypto.PublicKey(key[ed25519.SeedSize:]) != file.PubKey {
		return nil, damaged(path)
	}
	return key, nil
}

func createKey(path string, key ed25519.PrivateKey) error {
	return createKeyFile(path, keyFile{Format, crypto.PublicKey(key[ed25519.SeedSize:]), secret(key.Seed())})
}

// readKeyFile fills file, of which format is a field.
func readKeyFile[F keyFile | minerKeyFile](path, remedy string, file *F, format *int) error {
	text, err := read(path, remedy)
	if err != nil {
		return err
	}
	lines, err := fields.DecodeJSON(text, file)
	if err == nil {
		err = checkFormat(*format)
	} else {
		err = first(newerFormat(text), cometfile.Recognize(text), err)
	}
	if err != nil {
		return lines.InFile(path, err)
	}
	return nil
}

func createKeyFile[F keyFile | minerKeyFile](path string, file F) error {
	text, err := indented(file)
	if err != nil {
		return err
	}
	if err := vfs.CreateAtomic(vfs.OS{}, path, text, 0o600); err != nil {
		return fmt.Errorf("save a key: %w", err)
	}
	return nil
}
