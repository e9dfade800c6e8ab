//go:build unix

package adx

/*
#ifndef __BLST_PORTABLE__
#include <signal.h>
#include <unistd.h>

static void explain(int signal) {
	static const char remedy[] =
		"Error: this processor lacks the ADX instructions that this build's BLS library needs.\n"
		"Set this variable, then repeat the go install, go build or go run. That build runs on any amd64 processor:\n"
		"\n"
		"  export CGO_CFLAGS='-O2 -D__BLST_PORTABLE__'\n";
	ssize_t written = write(STDERR_FILENO, remedy, sizeof remedy - 1);
	(void)written;
	_exit(1);
}

// The priority puts this before blst's own constructor, which ends the process before any Go runs.
// It tries the instructions and does not ask CPUID, since some hypervisors hide ones that work.
__attribute__((constructor(101))) static void require_adx(void) {
	struct sigaction action = {.sa_handler = explain}, former;
	sigaction(SIGILL, &action, &former);
	__asm__ volatile("mulx %%rax, %%rax, %%rcx; adcx %%rcx, %%rax" ::: "rax", "rcx", "cc", "memory");
	sigaction(SIGILL, &former, NULL);
}
#endif
*/
import "C"
