package bctp_test

import (
	"errors"
	"fmt"

	"github.com/tandemgw/tandem/bicc/bctp"
)

func ExampleUnwrap() {
	message, _, err := bctp.Unwrap(bctp.Wrap([]byte("v=0")))
	fmt.Printf("%s %v\n", message, err)

	// A peer that speaks version 2 is told so.
	_, reply, err := bctp.Unwrap([]byte{0x21, 0x20})
	fmt.Printf("% x %v\n", reply, errors.Is(err, bctp.ErrVersion))
	// Output:
	// v=0 <nil>
	// 60 20 true
}
