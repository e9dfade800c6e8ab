package store

import (
	"math"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

// A node that was stopping for its full disk died of SIGBUS, as Badger wrote a last table.
func TestClosingOnAFullDiskWritesNoTable(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	db, err := Open(Options{Dir: dir, Format: 1})
	require.NoError(t, err)
	require.NoError(t, db.Set(key, []byte("value")))
	tables := func() []string {
		files, err := filepath.Glob(filepath.Join(dir, "*.sst"))
		require.NoError(t, err)
		return files
	}

	db.reserve = math.MaxUint64
	require.ErrorIs(t, db.Close(), ErrDiskFull)
	require.Empty(t, tables())

	db.reserve = reserveBytes
	require.NoError(t, db.closeIfRoom())
	require.NotEmpty(t, tables(), "with room, closing does write one")
}
