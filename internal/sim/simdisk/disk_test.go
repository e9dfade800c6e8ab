package simdisk

import (
	"bytes"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/internal/base/vfs"
)

func create(t *testing.T, disk vfs.FS, path, content string) vfs.File {
	t.Helper()
	f, err := disk.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	require.NoError(t, err)
	_, err = f.Write([]byte(content))
	require.NoError(t, err)
	return f
}

func content(t *testing.T, disk vfs.FS, path string) string {
	t.Helper()
	data, err := vfs.ReadFile(disk, path)
	if err != nil {
		require.ErrorIs(t, err, fs.ErrNotExist)
		return "(gone)"
	}
	return string(data)
}

func TestBehavesAsTheRealFileSystem(t *testing.T) {
	for name, disk := range map[string]vfs.FS{"real": vfs.OS{}, "simulated": New(1).Mount()} {
		t.Run(name, func(t *testing.T) {
			dir := filepath.Join(t.TempDir(), "x", "y")
			a, b, c := filepath.Join(dir, "a"), filepath.Join(dir, "b"), filepath.Join(dir, "c")
			_, err := disk.OpenFile(a, os.O_CREATE|os.O_RDWR, 0o600)
			require.ErrorIs(t, err, fs.ErrNotExist)
			require.NoError(t, vfs.MkdirAll(disk, dir))
			require.ErrorIs(t, disk.Mkdir(dir, 0o700), fs.ErrExist)

			f := create(t, disk, b, "abc")
			_, err = disk.OpenFile(b, os.O_CREATE|os.O_EXCL, 0o600)
			require.ErrorIs(t, err, fs.ErrExist)
			_, err = f.WriteAt([]byte("z"), 5)
			require.NoError(t, err)
			require.Equal(t, "abc\x00\x00z", content(t, disk, b))
			require.NoError(t, f.Truncate(2))
			n, err := f.ReadAt(make([]byte, 3), 0)
			require.Equal(t, 2, n)
			require.ErrorIs(t, err, io.EOF)

			reader, err := vfs.Open(disk, b)
			require.NoError(t, err)
			_, err = reader.Write([]byte("x"))
			require.Error(t, err)
			require.NoError(t, f.Lock())
			require.ErrorIs(t, reader.Lock(), vfs.ErrLocked)
			require.NoError(t, f.Close())
			require.NoError(t, reader.Lock())
			require.ErrorIs(t, f.Close(), fs.ErrClosed)

			require.NoError(t, disk.Link(b, a))
			require.ErrorIs(t, disk.Link(b, a), fs.ErrExist)
			require.NoError(t, disk.Rename(b, c))
			entries, err := disk.ReadDir(dir)
			require.NoError(t, err)
			require.Len(t, entries, 2)
			require.Equal(t, []string{"a", "c"}, []string{entries[0].Name(), entries[1].Name()})

			require.Error(t, disk.Remove(dir))
			require.NoError(t, disk.RemoveAll(dir))
			require.NoError(t, disk.RemoveAll(dir))
			_, err = disk.Stat(a)
			require.ErrorIs(t, err, fs.ErrNotExist)
			_, err = reader.ReadAt(make([]byte, 2), 0)
			require.NoError(t, err, "an open file outlasts its name")
			require.NoError(t, reader.Close())
		})
	}
}

// outcomes returns all that /f may hold after do and a power loss.
func outcomes(t *testing.T, do func(*Mount)) (seen []string) {
	found := map[string]bool{}
	for seed := range uint64(200) {
		disk := New(seed)
		do(disk.Mount())
		disk.PowerOff()
		if text := content(t, disk.Mount(), "/f"); !found[text] {
			found[text], seen = true, append(seen, text)
		}
	}
	return seen
}

func TestAPowerLossKeepsOnlyWhatIsPromised(t *testing.T) {
	require.ElementsMatch(t, []string{"(gone)", "old"}, outcomes(t, func(m *Mount) {
		require.NoError(t, create(t, m, "/f", "old").Sync())
	}), "the folder was not synced")

	require.ElementsMatch(t, []string{"old", "Nld", "NEd", "NEW"}, outcomes(t, func(m *Mount) {
		f := create(t, m, "/f", "old")
		require.NoError(t, f.Sync())
		require.NoError(t, m.SyncDir("/"))
		_, err := f.WriteAt([]byte("NEW"), 0)
		require.NoError(t, err)
		durable, err := m.Durable("/f")
		require.NoError(t, err)
		require.Equal(t, "old", string(durable))
	}), "the write was not synced")
}

func TestATornWriteMayLackAnyOfItsBlocks(t *testing.T) {
	zeros, ones := make([]byte, blockBytes), bytes.Repeat([]byte{1}, blockBytes)
	require.Contains(t, outcomes(t, func(m *Mount) {
		create(t, m, "/f", string(ones)+string(ones))
		require.NoError(t, m.SyncDir("/"))
	}), string(zeros)+string(ones))
}

func TestAnAtomicWriteIsWholeWhereverPowerFails(t *testing.T) {
	for changes, done := 1, false; !done; changes++ {
		for seed := range uint64(20) {
			disk, left := New(seed), changes
			m := disk.Mount()
			require.NoError(t, vfs.WriteAtomic(m, "/a/b/f", []byte("old"), 0o600))
			disk.Watch(func(Op) error {
				if left--; left == 0 {
					disk.PowerOff()
				}
				return nil
			})
			done = vfs.WriteAtomic(m, "/a/b/f", []byte("new"), 0o600) == nil
			disk.PowerOff()
			text := content(t, disk.Mount(), "/a/b/f")
			require.True(t, text == "new" || text == "old" && !done, "%q after %d changes", text, changes)
		}
	}
}

func TestAKilledProcessLeavesItsWritesAndNotItsLocks(t *testing.T) {
	disk := New(1)
	f := create(t, disk.Mount(), "/f", "text")
	require.NoError(t, f.Lock())
	disk.Kill()
	require.ErrorIs(t, f.Sync(), ErrDead)
	m := disk.Mount()
	require.Equal(t, "text", content(t, m, "/f"))
	again, err := vfs.Open(m, "/f")
	require.NoError(t, err)
	require.NoError(t, again.Lock())
}

func TestAFullDiskTakesWhatFits(t *testing.T) {
	disk := New(1)
	m := disk.Mount()
	f := create(t, m, "/f", "ab")
	disk.SetFree(2)
	n, err := f.Write([]byte("cdef"))
	require.ErrorIs(t, err, syscall.ENOSPC)
	require.Equal(t, 2, n)
	_, err = f.WriteAt([]byte("A"), 0)
	require.NoError(t, err)
	require.Equal(t, "Abcd", content(t, m, "/f"))
}
