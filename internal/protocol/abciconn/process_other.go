//go:build !linux

package abciconn

import "syscall"

// dieWithParent is only possible on Linux. Elsewhere the watchdog does the job alone.
func dieWithParent(*syscall.SysProcAttr) {}
