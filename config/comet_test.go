package config

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	cmtconfig "github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/p2p"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/cometfile"
	"github.com/shardmint/shardmint/internal/base/fields"
)

// cometHome has CometBFT's packages write what its init does. Package privval would bring in all of
// libp2p's transports, so its two files are made with its encoder instead.
func cometHome(t *testing.T) Home {
	c := cmtconfig.DefaultConfig().SetRoot(t.TempDir())
	cmtconfig.EnsureRoot(c.RootDir)
	_, err := p2p.LoadOrGenNodeKey(c.NodeKeyFile())
	require.NoError(t, err)
	private := ed25519.GenPrivKey()
	key := private.PubKey()
	for path, file := range map[string]any{
		c.PrivValidatorKeyFile(): struct {
			Address crypto.Address `json:"address"`
			PubKey  crypto.PubKey  `json:"pub_key"`
			PrivKey crypto.PrivKey `json:"priv_key"`
		}{key.Address(), key, private},
		c.PrivValidatorStateFile(): map[string]int32{"height": 0, "round": 0, "step": 0},
	} {
		text, err := cmtjson.MarshalIndent(file, "", "  ")
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(path, text, 0o600))
	}
	doc := cmttypes.GenesisDoc{
		ChainID: "comet", ConsensusParams: cmttypes.DefaultConsensusParams(),
		Validators: []cmttypes.GenesisValidator{{Address: key.Address(), PubKey: key, Power: 10}},
	}
	require.NoError(t, doc.SaveAs(c.GenesisFile()))
	return Home(c.RootDir)
}

func TestEachCometFileIsRecognizedWhereverItIsPut(t *testing.T) {
	comet := cometHome(t)
	for name, want := range map[string]string{
		"config/config.toml":             "this is CometBFT's config.toml",
		"config/genesis.json":            "this is a CometBFT genesis",
		"config/node_key.json":           "(node_key.json)",
		"config/priv_validator_key.json": "a validator's private key",
		"data/priv_validator_state.json": "prevents signing twice",
	} {
		text, err := os.ReadFile(filepath.Join(string(comet), name))
		require.NoError(t, err)
		var key struct {
			PrivKey crypto.PrivKey `json:"priv_key"`
		}
		if strings.HasSuffix(name, "_key.json") {
			require.NoError(t, cmtjson.Unmarshal(text, &key))
			require.NotEmpty(t, key.PrivKey)
		}
		for form, text := range savedAs(t, string(text)) {
			home := homeWith(t, text)
			for _, path := range []string{home.GenesisFile(), home.MinerKeyFile(), home.NodeKeyFile()} {
				require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
			}
			var errs [4]error
			_, errs[0] = Load(home)
			_, errs[1] = LoadGenesis(home.GenesisFile())
			_, errs[2] = home.MinerKey()
			_, errs[3] = home.NodeKey()
			for _, err := range errs {
				require.ErrorContains(t, err, want, form)
				require.NotRegexp(t, `(?i)\b(re)?move\b|delete|reset`, err.Error())
				if key.PrivKey != nil {
					require.NotContains(t, err.Error(), base64.StdEncoding.EncodeToString(key.PrivKey.Bytes())[:12])
				}
			}
		}
	}
}

func TestACometHomeIsNotLocked(t *testing.T) {
	home := cometHome(t)
	_, err := home.Lock()
	require.ErrorContains(t, err, "is a CometBFT home")
	require.NoFileExists(t, filepath.Join(string(home), ".lock"))
}

// cometKeys returns the key of every setting that CometBFT reads.
func cometKeys(group reflect.Type, prefix string) (keys []string) {
	for field := range group.Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("mapstructure"), ",")
		kind := field.Type
		if kind.Kind() == reflect.Pointer {
			kind = kind.Elem()
		}
		switch {
		case field.Anonymous:
			keys = append(keys, cometKeys(kind, prefix)...)
		case name == "", name == "home" && prefix != "": // CometBFT fills these in itself.
		case kind.Kind() == reflect.Struct && name != "test_fuzz_config":
			keys = append(keys, cometKeys(kind, prefix+name+".")...)
		default:
			keys = append(keys, prefix+name)
		}
	}
	return keys
}

func TestEveryCometSettingIsOursOrAnswered(t *testing.T) {
	var ours []string
	for _, field := range fields.Of(Default(), "toml") {
		ours = append(ours, field.Path)
	}
	dropped := []string{"fast_sync", "block_sync", "fastsync.version", "p2p.upnp", "mempool.version", "mempool.ttl-duration", "mempool.ttl-num-blocks"}
	keys := append(cometKeys(reflect.TypeFor[cmtconfig.Config](), ""), dropped...)
	require.Greater(t, len(keys), 100)
	home := homeWith(t, "")
	for _, key := range keys {
		s, answered := cometfile.Lookup(key)
		require.NotEqual(t, slices.Contains(ours, key), answered, key)
		if !answered {
			continue
		}
		want := "has no counterpart"
		if s.Ours != "" {
			require.Contains(t, ours, s.Ours)
			want = " is " + s.Ours + " here"
		}
		text := key + " = 1"
		if dot := strings.LastIndexByte(key, '.'); dot > 0 {
			text = fmt.Sprintf("[%s]\n%s = 1", key[:dot], key[dot+1:])
		}
		require.NoError(t, os.WriteFile(home.ConfigFile(), []byte(text), 0o600))
		_, err := LoadFile(home)
		require.ErrorContains(t, err, want, key)
		require.ErrorContains(t, Default().Apply(Override{"--set", key, "1"}), want)
	}
}

func TestCometSettingsAndValuesGetTheirCounterparts(t *testing.T) {
	id := string(p2p.PubKeyToID(ed25519.GenPrivKey().PubKey()))
	for text, want := range map[string]string{
		"[p2p]\npersistent_peers = ''":                   `line 2: p2p: unknown key "persistent_peers"; CometBFT's p2p.persistent_peers is p2p.peers here`,
		"persistent_peers = ''":                          "is p2p.peers here",
		"[mempool]\nmax_txs_bytes = 1":                   "is mempool.max_bytes here",
		"[consensus]\ntimeout_commit = '5s'":             "is consensus.block_interval here",
		"[instrumentation]\nprometheus = true":           "is metrics.enabled here",
		"[statesync]\nenable = true":                     "statesync has no counterpart",
		"log_format = 'plain'":                           `line 1: log_format: CometBFT's "plain" is "text" here`,
		"log_level = 'main:info,*:error'":                "levels by module",
		"[tx_index]\nindexer = 'psql'":                   "PostgreSQL",
		"[p2p]\nlisten = 'tcp://127.0.0.1:26656'":        "write /ip4/127.0.0.1/tcp/26656",
		"[p2p]\nadvertise = '[::1]:26656'":               "write /ip6/::1/tcp/26656",
		"[p2p]\nseeds = '" + id + "@localhost:26656'":    "write /dns4/localhost/tcp/26656/p2p/ID",
		"[p2p]\nprivate_peers = '" + id + "," + id + "'": "an ID in CometBFT's form",
	} {
		_, err := Load(homeWith(t, text))
		require.ErrorContains(t, err, want, text)
	}

	home := homeWith(t, "format = 1")
	t.Setenv("SHARDMINT_VERSION", "1")
	t.Setenv("SHARDMINT_P2P_PERSISTENT_PEERS", samplePeer)
	loaded, err := Load(home)
	require.NoError(t, err, "a variable that the released version ignored does not stop a start")
	require.Empty(t, loaded.P2P.Peers)
}

// withKey returns the sample genesis with one more key at its top, or another value for one.
func withKey(t *testing.T, key, value string) string {
	var keys map[string]json.RawMessage
	require.NoError(t, json.Unmarshal([]byte(sampleText(t)), &keys))
	keys[key] = json.RawMessage(value)
	text, err := json.Marshal(keys)
	require.NoError(t, err)
	return string(text)
}

func TestValuesCopiedFromACometGenesis(t *testing.T) {
	text, err := os.ReadFile(cometHome(t).GenesisFile())
	require.NoError(t, err)
	var comet map[string]json.RawMessage
	require.NoError(t, json.Unmarshal(text, &comet))
	for _, key := range []string{"initial_height", "app_hash"} {
		g, err := loadText(t, withKey(t, key, string(comet[key])))
		require.NoError(t, err, key)
		require.Equal(t, sampleGenesis().Hash(), g.Hash(), key)
	}
	g, err := loadText(t, withKey(t, "consensus_params", string(comet["consensus_params"])))
	require.NoError(t, err)
	require.Equal(t, cmttypes.DefaultConsensusParams().ToProto(), g.Params())

	// As 0.34 writes them.
	g, err = loadText(t, withKey(t, "consensus_params", `{"block": {"time_iota_ms": "1000", "max_gas": "5"}, "version": {"app_version": "7"}}`))
	require.NoError(t, err)
	want := sampleGenesis()
	want.ConsensusParams.Block.MaxGas, want.ConsensusParams.Version.App = 5, 7
	require.Equal(t, want.Hash(), g.Hash())

	for _, c := range []struct{ key, value, want string }{
		{"consensus_params", `{"version": {"app": "1", "app_version": "2"}}`, "duplicate key"},
		{"consensus_params", `{"evidence": {"max_num": 50}}`, "obsolete"},
		{"validators", string(comet["validators"]), `"miners" takes the place`},
		{"miners", string(comet["validators"]), "a CometBFT validator has it"},
		{"consensus", `{"params": {}}`, `move its "params" to "consensus_params"`},
		{"app_version", `"1"`, "has no counterpart"},
	} {
		_, err := loadText(t, withKey(t, c.key, c.value))
		require.ErrorContains(t, err, c.want)
	}
}
