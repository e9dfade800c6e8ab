package store

import (
	"fmt"
	"log/slog"
	"strings"
)

// badgerLog passes on Badger's warnings and errors, and drops its chatter. It is also the only place
// where Badger tells of a compaction.
type badgerLog struct {
	log *slog.Logger
	// compacting is called on a compaction's goroutines: before it replaces any table, and after.
	compacting func()
	// failing is called before an Open that has failed waits for the compactions to end.
	failing func()
}

func (l badgerLog) Errorf(format string, args ...any) {
	if strings.HasSuffix(format, "Cleaning up...") {
		l.failing()
	}
	l.log.Error("database: " + strings.TrimSpace(fmt.Sprintf(format, args...)))
}

func (l badgerLog) Warningf(format string, args ...any) {
	l.log.Warn("database: " + strings.TrimSpace(fmt.Sprintf(format, args...)))
}

func (badgerLog) Infof(string, ...any) {}

func (l badgerLog) Debugf(format string, _ ...any) {
	if strings.HasPrefix(format, "Discard stats:") || strings.HasPrefix(format, "[Compactor:") {
		l.compacting()
	}
}
