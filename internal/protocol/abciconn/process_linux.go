package abciconn

import "syscall"

// dieWithParent backs up the watchdog, which needs a shell and can itself be killed.
func dieWithParent(attr *syscall.SysProcAttr) { attr.Pdeathsig = syscall.SIGKILL }
