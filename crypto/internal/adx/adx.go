// Package adx makes a program exit with an explanation on an amd64 processor that its build of blst cannot use.
//
// blst's Go package compiles only the code for the ADX instructions unless CGO_CFLAGS defines
// __BLST_PORTABLE__, and one package cannot set another's C flags. Importing this package is enough to get
// the check.
package adx
