package cli

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/protocol/rpcresult"
)

func TestComposeRefusesBeforeItWritesAnything(t *testing.T) {
	newUser(t)
	dir := t.TempDir()
	script := filepath.Join(dir, "script")
	writeFile(t, script, "#!/bin/sh\n")
	fail(t, "add --compose", "testnet --out", dir, "--binary", script)
	fail(t, "containers need a Linux binary", "testnet --compose --out", dir, "--binary", script)
	fail(t, "holds no other program", "testnet --compose --app unix:///app{shard} --out", dir)

	mine := filepath.Join(dir, "docker-compose.yml")
	writeFile(t, mine, "mine")
	fail(t, "exists already", "testnet --compose --out", dir)
	require.Equal(t, "mine", readFile(t, mine))
	require.NoDirExists(t, filepath.Join(dir, "node0"))
}

func TestHealthNeedsARecentBlockOfEveryShard(t *testing.T) {
	now := time.Now()
	fresh := rpcresult.Shard{Hash: []byte{1}, Time: now.Add(-time.Second)}
	stale := rpcresult.Shard{Shard: 1, Hash: []byte{1}, Time: now.Add(-time.Hour), Problem: "the application halted"}
	require.NoError(t, checkHealth([]rpcresult.Shard{fresh}, now, time.Minute))

	err := checkHealth([]rpcresult.Shard{fresh, stale}, now, time.Minute)
	require.ErrorContains(t, err, "shard 1 has had no block for 1h")
	require.ErrorContains(t, err, stale.Problem)
	require.ErrorContains(t, checkHealth([]rpcresult.Shard{{Time: now}}, now, time.Minute), "shard 0 has no block yet")
}
