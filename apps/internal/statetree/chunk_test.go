package statetree

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func export(t testing.TB, tree *Tree) (chunks [][]byte) {
	t.Helper()
	view := tree.Latest()
	defer view.Close()
	require.NoError(t, view.Export(func(chunk []byte) error {
		chunks = append(chunks, bytes.Clone(chunk))
		return nil
	}))
	return chunks
}

func exportOf(t testing.TB, state model) [][]byte {
	t.Helper()
	tree := openTiny(t, t.TempDir())
	commit(t, tree, state)
	return export(t, tree)
}

func TestImportRebuildsTheState(t *testing.T) {
	for _, state := range []model{numbered(1, "v"), numbered(1500, "v"), numbered(20, strings.Repeat("large", 300))} {
		chunks, tree := exportOf(t, state), openTiny(t, t.TempDir())
		im, err := tree.Import(digest(state.root()))
		require.NoError(t, err)
		for i, chunk := range chunks {
			whole, err := im.Add(chunk)
			require.NoError(t, err)
			require.Equal(t, i == len(chunks)-1, whole)
		}
		requireState(t, tree.Latest(), state)
		require.Equal(t, chunks, export(t, tree))
	}
}

func TestImportRefusesEveryWrongChunk(t *testing.T) {
	state := numbered(200, "v")
	chunks, foreign, tree := exportOf(t, state), exportOf(t, numbered(200, "w")), openTiny(t, t.TempDir())
	require.Greater(t, len(chunks), 2)

	// These hold true leaves with true proofs, but an honest peer's next chunk would not follow.
	short := openTiny(t, t.TempDir())
	commit(t, short, state)
	short.limits.chunkBytes /= 2

	im, err := tree.Import(digest(state.root()))
	require.NoError(t, err)
	for i, chunk := range chunks {
		leaves, _, _ := cutSized(chunk)
		wrong := [][]byte{nil, chunk[:len(chunk)/2], foreign[i], chunks[(i+1)%len(chunks)], export(t, short)[0]}
		for at := 0; at < len(leaves); at += 7 {
			flipped := bytes.Clone(chunk)
			flipped[at] ^= 1
			wrong = append(wrong, flipped)
		}
		for j, bad := range wrong {
			_, err := im.Add(bad)
			require.ErrorIs(t, err, ErrBadChunk, fmt.Sprint("chunk ", i, " case ", j))
		}
		_, err := im.Add(chunk)
		require.NoError(t, err)
	}
	requireState(t, tree.Latest(), state)
}

func FuzzImport(f *testing.F) {
	state := numbered(100, "v")
	chunks, tree := exportOf(f, state), openTiny(f, f.TempDir())
	for _, chunk := range chunks {
		f.Add(chunk)
	}
	want, _, _ := cutSized(chunks[0])
	f.Fuzz(func(t *testing.T, chunk []byte) {
		im, err := tree.Import(digest(state.root()))
		require.NoError(t, err)
		if _, err := im.Add(chunk); err == nil {
			leaves, _, _ := cutSized(chunk)
			require.Equal(t, want, leaves)
		}
	})
}
