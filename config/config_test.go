package config

import (
	"io/fs"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/pelletier/go-toml/v2"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/vfs"
)

const samplePeer = "/ip4/127.0.0.1/tcp/1/p2p/12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA"

func homeWith(t *testing.T, settings string) Home {
	home := Home(t.TempDir())
	require.NoError(t, vfs.WriteAtomic(vfs.OS{}, home.ConfigFile(), []byte(settings), 0o600))
	return home
}

func TestSettingsSurviveSavingInAnyForm(t *testing.T) {
	want, home := Default(), Home(t.TempDir())
	want.Moniker, want.Role, want.Shards = `é "q" \ #`, RoleFull, []uint32{2, 0}
	want.P2P.Peers = []string{samplePeer, samplePeer}
	want.Mempool.Recheck, want.Mempool.MaxBytes = false, 5_000_001
	want.Storage.ReleaseAfter = 10 * time.Hour
	require.NoError(t, want.Save(home))
	text, err := os.ReadFile(home.ConfigFile())
	require.NoError(t, err)
	require.NoError(t, toml.Unmarshal(text, new(map[string]any)))

	for name, form := range savedAs(t, string(text)) {
		got, err := Load(homeWith(t, form))
		require.NoError(t, err, name)
		require.Equal(t, want, got, name)
	}
}

func TestOtherSpellings(t *testing.T) {
	got, err := Load(homeWith(t, `role = ' header '
p2p.peers = "`+samplePeer+`, `+samplePeer+`"
mempool = { size = "1_000", max_bytes = "2mib", recheck = "False" }
`))
	require.NoError(t, err)
	want := Default()
	want.Role, want.P2P.Peers = RoleHeader, []string{samplePeer, samplePeer}
	want.Mempool.Size, want.Mempool.MaxBytes, want.Mempool.Recheck = 1000, 2<<20, false
	require.Equal(t, want, got)
}

func TestFaultySettings(t *testing.T) {
	for text, want := range map[string]string{
		"\n[mempool]\nsise = 1":               `config.toml, line 3: mempool: unknown key "sise"; the nearest valid name is "size"`,
		"[mempol]":                            `line 1: unknown key "mempol"; the nearest valid name is "mempool"`,
		"[rpc]\nlog_level = 'warn'":           "it belongs at the top of the file",
		"peers = []":                          `it belongs under "p2p"`,
		"app = 'a'\n\napp = 'b'":              "line 3: app: duplicate key, first set on line 1",
		"[rpc]\n[p2p]\n[rpc]":                 "line 3: rpc: duplicate key",
		"[[rpc]]":                             "cannot head a section",
		"rpc = 1":                             "expected a group",
		"app.name = 'a'":                      "expected a single value",
		"\nrole = 'validator'":                `line 2: role: "validator" is not one of miner, full, header, seed`,
		"\nrole = miner":                      "line 2: not valid TOML",
		"\n\nrole = “miner”":                  "line 3: not valid TOML: U+201C",
		"\nrole = \"miner":                    "line 2: not valid TOML",
		"shards = [1]":                        "only a full node",
		"role = 'full'\nshards = [1, 1]":      "line 2: shards: shard 1 is named twice",
		"role = 'full'\nshards = [-1]":        "too small",
		"[consensus]\nblock_interval = 100":   "give it a unit",
		"[mempool]\nsize = 0":                 "line 2: mempool.size: 0 is too small; the least is 1",
		"[mempool]\nsize = '1,000'":           "not a whole number",
		"[mempool]\nmax_bytes = '64 MB'":      "KiB, MiB or GiB",
		"[mempool]\nmax_bytes = 5":            "cannot hold one largest transaction",
		"[mempool]\nmax_tx_bytes = '1 GiB'":   "the most is 100 MiB",
		"[p2p]\npeers = ['id@127.0.0.1:266']": "line 2: p2p.peers: peer address",
		"[rpc]\nlisten = '26657'":             "line 2: rpc.listen",
		"[rpc]\ntls_cert_file = 'a.pem'":      "set tls_key_file too",
		"format = 2\nnovelty = true":          "line 1: format: a newer Shardmint",
	} {
		_, err := Load(homeWith(t, text))
		require.ErrorContains(t, err, want, text)
	}
	_, err := Load(Home(t.TempDir()))
	require.ErrorIs(t, err, fs.ErrNotExist)
	require.ErrorContains(t, err, "shardmint init")
}

func TestFlagBeatsEnvironmentBeatsFile(t *testing.T) {
	home := homeWith(t, "app = 'file'\nmoniker = 'file'\nlog_level = 'warn'\nabci = 'nonsense'")
	t.Setenv("SHARDMINT_APP", "environment")
	t.Setenv("SHARDMINT_MONIKER", "environment")
	t.Setenv("SHARDMINT_P2P_PEERS", samplePeer+",")
	for _, unrelated := range []string{"HOME", "NODE", "SERVICE_HOST", "PORT"} {
		t.Setenv("SHARDMINT_"+unrelated, "x")
	}
	flags := []Override{{"--app", "app", "flag"}, {"--abci", "abci", "grpc"}}
	c, err := Load(home, flags...)
	require.NoError(t, err)
	require.Equal(t, "flag environment warn grpc", strings.Join([]string{c.App, c.Moniker, c.LogLevel, c.ABCI}, " "))
	require.Equal(t, []string{samplePeer}, c.P2P.Peers)

	t.Setenv("SHARDMINT_LOG_LEVEL", "loud")
	_, err = Load(home, flags...)
	require.ErrorContains(t, err, `SHARDMINT_LOG_LEVEL: log_level: "loud" is not one of`)

	t.Setenv("SHARDMINT_LOGLEVEL", "debug")
	_, err = Load(home, flags...)
	require.ErrorContains(t, err, "the nearest valid name is SHARDMINT_LOG_LEVEL")
}

func TestAnEmptyFileIsNotTakenForTheDefaults(t *testing.T) {
	home := Home(t.TempDir())
	require.NoError(t, Default().Save(home))
	require.NoError(t, os.Truncate(home.ConfigFile(), 0))
	_, err := Load(home)
	require.ErrorContains(t, err, "config.toml is empty")
}
