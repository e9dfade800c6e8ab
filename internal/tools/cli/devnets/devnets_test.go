package devnets

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestOnlyRunningDevnetsAreFound(t *testing.T) {
	t.Setenv("HOME", t.TempDir())
	t.Setenv("XDG_CACHE_HOME", t.TempDir())
	homes := func() (homes []string) {
		for _, d := range Running() {
			homes = append(homes, d.Home)
		}
		return homes
	}
	require.Empty(t, homes())
	stopFirst, err := Announce(Devnet{Home: "first"})
	require.NoError(t, err)
	stopSecond, err := Announce(Devnet{Home: "second"})
	require.NoError(t, err)
	dir, err := folder()
	require.NoError(t, err)
	killed := filepath.Join(dir, "killed.json")
	require.NoError(t, os.WriteFile(killed, []byte(`{"home": "killed"}`), 0o600))

	require.Equal(t, []string{"second", "first"}, homes())
	require.NoFileExists(t, killed)
	stopSecond()
	require.Equal(t, []string{"first"}, homes())
	stopFirst()
	require.Empty(t, homes())
}
