package config

import (
	"bufio"
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/test/wiretest"
)

func TestKeysArePrivateAndNeverReplaced(t *testing.T) {
	home := Home(t.TempDir())
	miner, node := wiretest.Key("a"), ed25519.NewKeyFromSeed(make([]byte, 32))
	_, other, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	require.NoError(t, home.SaveMinerKey(miner))
	require.NoError(t, home.SaveNodeKey(node))
	require.NoError(t, home.SaveAccountKey("alice", other))
	require.ErrorIs(t, home.SaveMinerKey(wiretest.Key("b")), fs.ErrExist)
	require.ErrorIs(t, home.SaveNodeKey(other), fs.ErrExist)
	require.ErrorIs(t, home.SaveAccountKey("alice", node), fs.ErrExist)
	require.ErrorContains(t, home.SaveAccountKey("../alice", node), "cannot name an account")

	gotMiner, err := home.MinerKey()
	require.NoError(t, err)
	require.Equal(t, miner.Binding(), gotMiner.Binding())
	gotNode, err := home.NodeKey()
	require.NoError(t, err)
	require.Equal(t, node, gotNode)
	gotAccount, err := home.AccountKey("alice")
	require.NoError(t, err)
	require.Equal(t, other, gotAccount)
	names, err := home.Accounts()
	require.NoError(t, err)
	require.Equal(t, []string{"alice"}, names)

	entries, err := os.ReadDir(home.ConfigDir())
	require.NoError(t, err)
	require.Len(t, entries, 3, "no draft may be left")
	for _, entry := range entries {
		info, err := entry.Info()
		require.NoError(t, err)
		require.Zero(t, info.Mode().Perm()&0o077, entry.Name())
	}
}

func TestKeyFileAsPeopleSaveAndBreakIt(t *testing.T) {
	home, key := Home(t.TempDir()), wiretest.Key("a")
	require.NoError(t, home.SaveMinerKey(key))
	raw, err := os.ReadFile(home.MinerKeyFile())
	require.NoError(t, err)
	text := string(raw)
	for name, form := range savedAs(t, text) {
		require.NoError(t, os.WriteFile(home.MinerKeyFile(), []byte(form), 0o600))
		got, err := home.MinerKey()
		require.NoError(t, err, name)
		require.Equal(t, key.PublicKey(), got.PublicKey())
	}

	encode := base64.StdEncoding.EncodeToString
	seed, scalar := key.Secrets()
	_, otherScalar := wiretest.Key("b").Secrets()
	for _, c := range []struct{ old, new, want string }{
		{encode(seed), encode(scalar), "is damaged"},
		{encode(scalar), encode(otherScalar), "is damaged"},
		{encode(seed), encode(seed)[:40], "line 5: ed25519_seed: expected 32 bytes"},
		{`"bls_secret"`, `"bls_secrte"`, `line 6: unknown key "bls_secrte"; the nearest valid name is "bls_secret"`},
		{`"format": 1`, `"format": 2, "cipher": "x"`, "a newer Shardmint"},
		{text, `{"address": "", "priv_key": {}}`, "CometBFT key file"},
	} {
		require.NoError(t, os.WriteFile(home.MinerKeyFile(), []byte(strings.Replace(text, c.old, c.new, 1)), 0o600))
		_, err := home.MinerKey()
		require.ErrorContains(t, err, c.want)
		require.NotContains(t, err.Error(), encode(seed)[:16])
	}
}

func TestLockExcludesUntilUnlocked(t *testing.T) {
	home := Home(t.TempDir())
	unlock, err := home.Lock()
	require.NoError(t, err)
	_, err = home.Lock()
	require.ErrorIs(t, err, ErrInUse)
	require.NoError(t, unlock())
	unlock, err = home.Lock()
	require.NoError(t, err)
	require.NoError(t, unlock())
}

func TestLockEndsWithItsProcess(t *testing.T) {
	const variable = "CONFIG_TEST_HOME"
	if home := os.Getenv(variable); home != "" {
		unlock, err := Home(home).Lock()
		require.NoError(t, err)
		fmt.Println("locked")
		_, _ = io.Copy(io.Discard, os.Stdin)
		require.NoError(t, unlock())
		return
	}
	home := Home(t.TempDir())
	child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), variable+"="+string(home))
	stdin, err := child.StdinPipe()
	require.NoError(t, err)
	defer stdin.Close()
	stdout, err := child.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, child.Start())
	line, err := bufio.NewReader(stdout).ReadString('\n')
	require.NoError(t, err)
	require.Equal(t, "locked\n", line)

	_, err = home.Lock()
	require.ErrorContains(t, err, fmt.Sprint("in use by process ", child.Process.Pid))
	require.NoError(t, child.Process.Kill())
	require.Error(t, child.Wait())
	unlock, err := home.Lock()
	require.NoError(t, err)
	require.NoError(t, unlock())
}
