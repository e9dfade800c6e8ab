package version

import (
	"runtime/debug"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestVersionIsShardmintsOwn(t *testing.T) {
	installed := &debug.BuildInfo{Main: debug.Module{Path: module, Version: "v1.2.3"}}
	require.Equal(t, "v1.2.3", fromBuild(installed))

	embedded := &debug.BuildInfo{
		Main: debug.Module{Path: "example.org/app", Version: "v9.0.0"},
		Deps: []*debug.Module{{Path: module, Version: "v0.4.0"}},
	}
	require.Equal(t, "v0.4.0", fromBuild(embedded))

	embedded.Deps[0].Replace = &debug.Module{Path: "../shardmint", Version: "(devel)"}
	require.Equal(t, "devel", fromBuild(embedded))
}
