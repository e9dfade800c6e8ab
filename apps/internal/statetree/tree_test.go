package statetree

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"testing"

	ics23 "github.com/cosmos/ics23/go"
	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/vfs"
)

var tiny = limits{recentHeights: 4, segmentBytes: 8 << 10, slackBytes: 1 << 10, sweepBytes: 256, chunkBytes: 1 << 10}

func openTiny(t testing.TB, dir string) *Tree {
	t.Helper()
	tree, err := open(vfs.OS{}, dir, tiny)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, tree.Close()) })
	return tree
}

// model is a state, or changes to one, in which "" deletes.
type model map[string]string

// root is the tree's hash by its definition.
func (m model) root() []byte {
	type leaf struct{ path, hash digest }
	var subtree func(leaves []leaf, level int) digest
	subtree = func(leaves []leaf, level int) digest {
		if len(leaves) == 0 {
			return digest{}
		}
		if len(leaves) == 1 {
			return leaves[0].hash
		}
		var halves [2][]leaf
		for _, l := range leaves {
			side := l.path[level/8] >> (7 - level%8) & 1
			halves[side] = append(halves[side], l)
		}
		left, right := subtree(halves[0], level+1), subtree(halves[1], level+1)
		return sha256.Sum256(fmt.Appendf(nil, "\x01%s%s", left, right))
	}
	var leaves []leaf
	for key, value := range m {
		path := sha256.Sum256([]byte(key))
		leaves = append(leaves, leaf{path, sha256.Sum256(fmt.Appendf(nil, "\x00%s%s", path, sha256.Sum256([]byte(value))))})
	}
	root := subtree(leaves, 0)
	return root[:]
}

func stage(t testing.TB, tree *Tree, changes model) *Staged {
	t.Helper()
	batch := tree.Begin()
	for key, value := range changes {
		if value == "" {
			batch.Delete([]byte(key))
		} else {
			batch.Set([]byte(key), []byte(value))
		}
		require.Equal(t, value, string(batch.Get([]byte(key))))
	}
	staged, err := batch.Stage()
	require.NoError(t, err)
	return staged
}

func commit(t testing.TB, tree *Tree, changes model) {
	t.Helper()
	require.NoError(t, tree.Commit(stage(t, tree, changes), tree.Height()+1))
}

func numbered(n int, value string) model {
	m := model{}
	for i := range n {
		m[fmt.Sprint("key", i)] = fmt.Sprint(value, i)
	}
	return m
}

func requireState(t *testing.T, view *View, want model) {
	t.Helper()
	got := model{}
	require.NoError(t, view.walk(&view.head.root, 0, func(key, value []byte) error {
		got[string(key)] = string(value)
		return nil
	}))
	require.True(t, maps.Equal(want, got), "contents at height %d", view.Height())
	require.Equal(t, want.root(), view.Hash())
}

func requireProven(t *testing.T, view *View, key, value string) {
	t.Helper()
	got, err := view.Get([]byte(key))
	require.NoError(t, err)
	require.Equal(t, value, string(got))
	proof, err := view.Prove([]byte(key))
	require.NoError(t, err)
	require.Equal(t, value != "", ics23.VerifyMembership(ics23.SmtSpec, view.Hash(), proof, []byte(key), got), key)
	require.Equal(t, value == "" && !view.Empty(), ics23.VerifyNonMembership(ics23.SmtSpec, view.Hash(), proof, []byte(key)), key)
}

func TestAgreesWithModelThroughSweepsAndRestarts(t *testing.T) {
	for seed, keys := range []int{2, 12, 300} {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			random, dir := rand.New(rand.NewPCG(uint64(seed), 0)), t.TempDir()
			tree, state, history := openTiny(t, dir), model{}, map[int64]model{}
			sweeping := 0
			for height := int64(1); height <= 120; height++ {
				changes := model{}
				for range random.IntN(20) {
					changes[fmt.Sprint("key", random.IntN(keys))] = string(bytes.Repeat([]byte{byte(height)}, random.IntN(4)*random.IntN(50)))
				}
				stage(t, tree, numbered(3, "never committed"))
				commit(t, tree, changes)
				maps.Copy(state, changes)
				maps.DeleteFunc(state, func(_, value string) bool { return value == "" })
				history[height] = maps.Clone(state)
				if len(tree.latest().sweep.cursor) > 0 {
					sweeping++
				}
				if random.IntN(8) == 0 {
					require.NoError(t, tree.Close())
					tree = openTiny(t, dir)
				}
				for _, h := range []int64{max(1, height-3), height} {
					view, err := tree.At(h)
					require.NoError(t, err)
					requireState(t, view, history[h])
					for range 4 {
						key := fmt.Sprint("key", random.IntN(keys+2))
						requireProven(t, view, key, history[h][key])
					}
					view.Close()
				}
			}
			_, err := tree.At(116)
			require.ErrorContains(t, err, "from 117 to 120")
			require.Positive(t, tree.log.list()[0].start, "old files were deleted")
			require.True(t, keys < 300 || sweeping > 0, "a sweep spanned commits")

			fresh := openTiny(t, t.TempDir())
			commit(t, fresh, state)
			require.Equal(t, fresh.latest().live, tree.latest().live)
		})
	}
}

func TestUnchangedStateWritesOnlyAHead(t *testing.T) {
	tree := openTiny(t, t.TempDir())
	commit(t, tree, numbered(100, "v"))
	root, end := tree.latest().root, tree.log.end
	changes := numbered(100, "v")
	changes["absent"] = ""
	commit(t, tree, changes)
	require.Equal(t, root, tree.latest().root)
	require.Less(t, tree.log.end-end, uint64(128))
}

func TestViewOutlivesPruning(t *testing.T) {
	tree := openTiny(t, t.TempDir())
	commit(t, tree, numbered(50, "first"))
	view := tree.Latest()
	var readers sync.WaitGroup
	readers.Go(func() {
		for range 500 {
			latest := tree.Latest()
			if value, err := latest.Get([]byte("key7")); err != nil || value == nil {
				t.Errorf("read %q beside commits: %v", value, err)
			}
			latest.Close()
		}
	})
	for i := range 30 {
		commit(t, tree, numbered(50, fmt.Sprint(i)))
	}
	readers.Wait()
	require.Zero(t, tree.log.list()[0].start)
	requireState(t, view, numbered(50, "first"))
	view.Close()
	commit(t, tree, nil)
	require.Positive(t, tree.log.list()[0].start)
}

func TestLargeKey(t *testing.T) {
	tree, key := openTiny(t, t.TempDir()), string(bytes.Repeat([]byte("k"), 1<<20))
	commit(t, tree, model{key: "v", "small": "w"})
	requireProven(t, tree.Latest(), key, "v")
	requireProven(t, tree.Latest(), key[1:], "")
}

func TestTornCommitIsDroppedWhole(t *testing.T) {
	dir := t.TempDir()
	tree := openTiny(t, dir)
	commit(t, tree, numbered(10, "old"))
	first := int(tree.log.end)
	commit(t, tree, numbered(12, "new"))
	path := tree.log.list()[0].file.Name()
	require.NoError(t, tree.Close())
	whole, err := os.ReadFile(path)
	require.NoError(t, err)

	for at := first; at < len(whole); at += 53 {
		holed := bytes.Clone(whole)
		clear(holed[at:min(at+40, len(holed))])
		for _, torn := range [][]byte{whole[:at], holed} {
			require.NoError(t, os.WriteFile(path, torn, 0o600))
			tree = openTiny(t, dir)
			require.EqualValues(t, 1, tree.Height())
			requireState(t, tree.Latest(), numbered(10, "old"))
			commit(t, tree, numbered(12, "again"))
			requireState(t, tree.Latest(), numbered(12, "again"))
			require.NoError(t, tree.Close())
		}
	}

	// A crash between creating a file and writing to it.
	require.NoError(t, os.WriteFile(path, whole, 0o600))
	require.NoError(t, os.WriteFile(filepath.Join(dir, fmt.Sprintf("%016x.pages", len(whole))), nil, 0o600))
	tree = openTiny(t, dir)
	requireState(t, tree.Latest(), numbered(12, "new"))
	require.NoError(t, tree.Close())

	whole[first/2] ^= 1
	require.NoError(t, os.WriteFile(path, whole, 0o600))
	_, err = open(vfs.OS{}, dir, tiny)
	require.ErrorContains(t, err, "is damaged", "an older commit is never cut off")
}

func TestHeightZeroIsProvisional(t *testing.T) {
	dir := t.TempDir()
	tree := openTiny(t, dir)
	require.NoError(t, tree.Commit(stage(t, tree, numbered(5, "genesis")), 0))
	require.NoError(t, tree.Close())
	tree = openTiny(t, dir)
	require.True(t, tree.Latest().Empty())

	require.NoError(t, tree.Commit(stage(t, tree, numbered(5, "genesis")), 0))
	stale := stage(t, tree, nil)
	require.NoError(t, tree.Commit(stage(t, tree, nil), 700))
	require.ErrorContains(t, tree.Commit(stale, 701), "has changed")
	require.ErrorContains(t, tree.Commit(stage(t, tree, nil), 702), "cannot follow")
	require.ErrorContains(t, tree.Clear(), "height 700")
	require.NoError(t, tree.Close())
	requireState(t, openTiny(t, dir).Latest(), numbered(5, "genesis"))
}

func TestOpenRefusals(t *testing.T) {
	dir := t.TempDir()
	tree := openTiny(t, dir)
	_, err := Open(vfs.OS{}, dir)
	require.ErrorContains(t, err, "in use")
	require.NoError(t, tree.Close())
	require.NoError(t, os.WriteFile(filepath.Join(dir, formatFile), []byte("2\n"), 0o600))
	_, err = Open(vfs.OS{}, dir)
	require.ErrorContains(t, err, "newer Shardmint")
}

func FuzzDecodeRecords(f *testing.F) {
	leaf := slot{kind: inlineLeaf, inline: appendLeaf(nil, []byte("k"), []byte("v"))}
	f.Add((&page{3: leaf}).append(nil))
	f.Add((&head{height: 1, root: leaf}).append(nil))
	f.Add(leaf.inline)
	f.Fuzz(func(t *testing.T, b []byte) {
		if h, err := decodeHead(b, ref{}); err == nil {
			require.Equal(t, b, h.append(nil))
		}
		var p page
		if p.decode(b) == nil {
			for i := range p {
				var child slot
				require.NoError(t, child.decodeChild(b, i))
				require.Equal(t, p[i], child)
			}
			require.True(t, bytes.HasPrefix(b, p.append(nil)))
		}
		if key, value, err := splitLeaf(b); err == nil {
			require.NotEmpty(t, key)
			require.NotEmpty(t, value)
		}
	})
}
