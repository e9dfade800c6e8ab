package store

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/dgraph-io/badger/v3"
	"github.com/dgraph-io/badger/v3/table"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/shardmint/shardmint/internal/base/vfs"
)

const (
	tableSuffix    = ".sst"
	memLogSuffix   = ".mem"
	valueLogSuffix = ".vlog"

	// tablesAtOnce are checked, since that is mostly waiting for the disk.
	tablesAtOnce = 16
)

// prepare readies a folder for Badger, which takes most damage for the marks of a crash, and deletes
// or cuts off whatever lies behind it. If there is a flaw, nothing is changed. Of a table, only the
// index and the last block are read, unless the value log ends in a bad entry. levelZero is how many
// tables the first level will have once the .mem files are flushed.
func prepare(dir string, memTableBytes int64) (levelZero int, _ error) {
	tables, err1 := listFiles(vfs.OS{}, dir, tableSuffix)
	memLogs, err2 := listFiles(vfs.OS{}, dir, memLogSuffix)
	valueLogs, err3 := listFiles(vfs.OS{}, dir, valueLogSuffix)
	if err := errors.Join(err1, err2, err3); err != nil {
		return 0, err
	}
	data, err := os.ReadFile(filepath.Join(dir, badger.ManifestFilename))
	switch {
	case errors.Is(err, fs.ErrNotExist) && len(tables)+len(memLogs)+len(valueLogs) == 0:
		return 0, nil
	case errors.Is(err, fs.ErrNotExist):
		return 0, flawf(badger.ManifestFilename, "it is missing")
	case err != nil:
		return 0, err
	}
	m, err := readManifest(data)
	if err != nil {
		return 0, err
	}

	// A kill between creating a log and sizing it, or between truncating and removing it, leaves one
	// of no length. Badger refuses to open with it there.
	var empty []string
	isEmpty := func(f numbered) bool {
		if f.size == 0 {
			empty = append(empty, f.name)
		}
		return f.size == 0
	}
	memLogs, valueLogs = slices.DeleteFunc(memLogs, isEmpty), slices.DeleteFunc(valueLogs, isEmpty)

	logged, pointed := []uint64{0}, make(valueEnds)
	for _, log := range memLogs {
		err := withMapped(dir, log.name, func(f mapped) error {
			newest, err := checkMemLog(f, 2*memTableBytes, pointed)
			logged = append(logged, newest)
			return err
		})
		if err != nil {
			return 0, err
		}
	}
	versions, err := checkTables(dir, m, tables, logged)
	if err != nil {
		return 0, err
	}
	if len(valueLogs) == 0 && (len(versions) > 0 || slices.Max(logged) > 0) {
		return 0, flawf("*"+valueLogSuffix, "every value log is missing")
	}
	end, err := checkValueLogs(dir, valueLogs, pointed, versions)
	if err != nil {
		return 0, err
	}

	for _, name := range empty {
		if err := os.Remove(filepath.Join(dir, name)); err != nil {
			return 0, err
		}
	}
	if len(valueLogs) > 0 {
		if last := valueLogs[len(valueLogs)-1]; end < last.size {
			if err := os.Truncate(filepath.Join(dir, last.name), end); err != nil {
				return 0, err
			}
		}
	}
	return len(m.levelZero) + len(memLogs), errors.Join(sealValueLog(vfs.OS{}, dir), resetSideFiles(dir))
}

// checkTables compares the tables with the manifest, and returns the newest version of each live one.
// logged has the newest version of each .mem file.
func checkTables(dir string, m manifest, files []numbered, logged []uint64) (map[string]uint64, error) {
	var others []numbered
	missing := maps.Clone(m.live)
	newest := make([]uint64, len(files))
	buffers := sync.Pool{New: func() any { return new([]byte) }}
	var checks errgroup.Group
	checks.SetLimit(tablesAtOnce)
	for i, file := range files {
		if delete(missing, file.number); !m.live[file.number] {
			others = append(others, file)
			continue
		}
		checks.Go(func() (err error) {
			buffer := buffers.Get().(*[]byte)
			defer buffers.Put(buffer)
			newest[i], err = checkTableEnd(dir, file, buffer)
			return err
		})
	}
	if err := checks.Wait(); err != nil {
		return nil, err
	}
	flushed, versions := slices.Max(append(newest, 0)), make(map[string]uint64)
	for i, file := range files {
		if m.live[file.number] {
			versions[file.name] = newest[i]
		}
	}
	if len(missing) > 0 {
		name := table.IDToFilename(slices.Min(slices.Collect(maps.Keys(missing))))
		return nil, flawf(name, "it is missing, or %s is cut short", badger.ManifestFilename)
	}
	// Badger deletes the others. That is right for what a crash leaves of a flush or of a compaction.
	for _, file := range others {
		err := withMapped(dir, file.name, func(f mapped) error {
			// A number above the highest may have been given out again.
			if m.replaced[file.number] && file.number < m.highest && len(f.data) > 0 {
				return checkTable(f.name, f.data)
			}
			t, unfinished := readTable(f.name, f.data)
			if unfinished == nil && !m.replaced[file.number] && t.index.MaxVersion() > flushed && !slices.Contains(logged, t.index.MaxVersion()) {
				return flawf(badger.ManifestFilename, "it is cut short, and does not list %s", f.name)
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return versions, nil
}

// checkValueLogs returns where the last value log ends. Values are synced before their keys are
// written, so a bad entry is a torn write unless a key points at it or past it. pointed has the
// pointers of the .mem files, and tables the newest version of each table.
func checkValueLogs(dir string, files []numbered, pointed valueEnds, tables map[string]uint64) (end int64, err error) {
	for i, file := range files {
		err := withMapped(dir, file.name, func(f mapped) error {
			end = file.size
			f.advise(unix.MADV_RANDOM)
			// A value log is made at twice the size at which it is full, and trimmed when it is closed.
			if err := checkLogHeader(f.name, f.data); err != nil || i < len(files)-1 || file.size < 2*MaxValueBytes {
				return err
			}
			f.advise(unix.MADV_SEQUENTIAL)
			var last uint64
			sound := soundPart(f.data, func(e logEntry) { last = e.version })
			if end = int64(sound); sound < f.written() {
				for name, newest := range tables {
					if newest < last {
						continue
					}
					if err := withMapped(dir, name, pointed.addTable); err != nil {
						return err
					}
				}
			}
			if pointed[file.number] > end {
				return flawf(f.name, "at byte %d %w", end, ErrChecksum)
			}
			return nil
		})
		if err != nil {
			return 0, err
		}
	}
	return end, nil
}

// sealValueLog makes the last value log an empty one. Badger reads all of the last at each start, and
// cuts it at the first bad entry. It would also give the number of a lost last one to other values.
func sealValueLog(disk vfs.FS, dir string) error {
	files, err := listFiles(disk, dir, valueLogSuffix)
	if err != nil || len(files) == 0 {
		return err
	}
	// A kill leaves writes that are not on disk yet. In any log but the last, their loss would be damage.
	last := files[len(files)-1]
	file, err := disk.OpenFile(filepath.Join(dir, last.name), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	if err := errors.Join(file.Sync(), file.Close()); err != nil || last.size == logHeaderBytes {
		return err
	}
	name := fmt.Sprintf("%06d%s", last.number+1, valueLogSuffix)
	return vfs.WriteAtomic(disk, filepath.Join(dir, name), make([]byte, logHeaderBytes), 0o600)
}

// resetSideFiles sets aside the two files that hold no data, if Badger could not use them. It then
// makes them anew.
func resetSideFiles(dir string) error {
	for name, usable := range map[string]func([]byte) bool{
		badger.KeyRegistryFileName: func(data []byte) bool { return len(data) > 16 && bytes.Equal(data[16:], []byte("Hello Badger")) },
		discardFile:                func(data []byte) bool { return len(data) == 0 || len(data) >= discardBytes },
	} {
		err := withMapped(dir, name, func(f mapped) error {
			if usable(f.data) {
				return nil
			}
			_, err := SetAside(vfs.OS{}, filepath.Join(dir, name))
			return err
		})
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}
