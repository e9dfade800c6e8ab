// Package datasync makes a file's contents durable, without its timestamps where the system can:
// for a file that is overwritten in place, that saves a commit of the file system's journal.
package datasync

import "os"

// File returns once what was written to f would outlast a loss of power.
func File(f *os.File) error { return sync(f) }
