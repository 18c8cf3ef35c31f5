//go:build linux

package offload

import (
	"fmt"
	"unsafe"

	"github.com/cilium/ebpf/asm"
)

// The registers. A call takes its arguments in r1 to r5, spoils them, and leaves its result in r0.
const (
	r0, r1, r2, r3, r4, r5 = asm.R0, asm.R1, asm.R2, asm.R3, asm.R4, asm.R5

	rSKB   = asm.R6
	rSlot  = asm.R7
	rState = asm.R8 // what the slot is to be left in
	rNow   = asm.R9
)

// The program names its memory by the fields of these three, which hold nothing.
var (
	skb   skBuff
	this  slot
	stack frame
)

// A place is some of the program's memory.
type place struct {
	base           asm.Register
	offset, length int16
}

// at returns the place of a field of skb, this or stack.
func at[T any](field *T) place {
	for _, area := range []struct {
		start unsafe.Pointer
		place
	}{
		{unsafe.Pointer(&skb), place{rSKB, 0, int16(unsafe.Sizeof(skb))}},
		{unsafe.Pointer(&this), place{rSlot, 0, int16(unsafe.Sizeof(this))}},
		{unsafe.Pointer(&stack), place{asm.RFP, -int16(unsafe.Sizeof(stack)), int16(unsafe.Sizeof(stack))}},
	} {
		if offset := uintptr(unsafe.Pointer(field)) - uintptr(area.start); offset < uintptr(area.length) {
			return area.part(int16(offset), int16(unsafe.Sizeof(*field)))
		}
	}
	panic("offload: the program has no such field")
}

func (p place) part(offset, length int16) place { return place{p.base, p.offset + offset, length} }

func (p place) last(length int16) place { return p.part(p.length-length, length) }

func (p place) size() asm.Size {
	return map[int16]asm.Size{1: asm.Byte, 2: asm.Half, 4: asm.Word, 8: asm.DWord}[p.length]
}

// words cuts a place into pieces of 32 bits. A shorter one is left whole.
func (p place) words() (words []place) {
	for offset := int16(0); offset < p.length; offset += 4 {
		words = append(words, p.part(offset, min(p.length, 4)))
	}
	return words
}

// A label is somewhere to jump to.
type label string

// An assembler collects instructions.
type assembler struct {
	code   asm.Instructions
	labels int
}

func (a *assembler) emit(code ...asm.Instruction) { a.code = append(a.code, code...) }

func (a *assembler) newLabel() label {
	a.labels++
	return label(fmt.Sprint("L", a.labels))
}

// mark puts a label here, on a jump to the next instruction, which the verifier removes.
func (a *assembler) mark(l label) {
	a.emit(asm.Instruction{OpCode: asm.Ja.Op(asm.ImmSource)}.WithSymbol(string(l)))
}

// block runs body, which may jump to its end.
func (a *assembler) block(body func(end label)) {
	end := a.newLabel()
	body(end)
	a.mark(end)
}

func (a *assembler) jump(to label) { a.emit(asm.Ja.Label(string(to))) }

func (a *assembler) jumpIf(r asm.Register, is asm.JumpOp, value int32, to label) {
	a.emit(is.Imm(r, value, string(to)))
}

func (a *assembler) jumpIfReg(r asm.Register, is asm.JumpOp, other asm.Register, to label) {
	a.emit(is.Reg(r, other, string(to)))
}

// want jumps unless a place has that value. It spoils r0.
func (a *assembler) want(p place, value int32, otherwise label) {
	a.load(r0, p)
	a.emit(asm.JNE.Imm32(r0, value, string(otherwise)))
}

// wantSame jumps unless two places hold the same. It spoils r0 and r1.
func (a *assembler) wantSame(p, q place, otherwise label) {
	for i, word := range p.words() {
		a.load(r0, word)
		a.load(r1, q.words()[i])
		a.jumpIfReg(r0, asm.JNE, r1, otherwise)
	}
}

func (a *assembler) op(r asm.Register, op asm.ALUOp, value int32) { a.emit(op.Imm(r, value)) }

func (a *assembler) opReg(r asm.Register, op asm.ALUOp, other asm.Register) { a.emit(op.Reg(r, other)) }

// opAt takes its operand from memory. It spoils r0.
func (a *assembler) opAt(r asm.Register, op asm.ALUOp, p place) {
	a.load(r0, p)
	a.opReg(r, op, r0)
}

// signed reads the lowest bits of a register as a number with a sign.
func (a *assembler) signed(r asm.Register, bits int32) {
	a.op(r, asm.LSh, 64-bits)
	a.op(r, asm.ArSh, 64-bits)
}

func (a *assembler) atMost(r asm.Register, most int32) {
	a.block(func(end label) {
		a.jumpIf(r, asm.JLE, most, end)
		a.op(r, asm.Mov, most)
	})
}

func (a *assembler) load(r asm.Register, p place) { a.emit(asm.LoadMem(r, p.base, p.offset, p.size())) }

func (a *assembler) store(p place, r asm.Register) {
	a.emit(asm.StoreMem(p.base, p.offset, r, p.size()))
}

func (a *assembler) set(p place, value int32) {
	a.emit(asm.StoreImm(p.base, p.offset, int64(value), p.size()))
}

// loadNet reads a number in network order.
func (a *assembler) loadNet(r asm.Register, p place) {
	a.load(r, p)
	a.emit(asm.HostTo(asm.BE, r, p.size()))
}

// storeNet writes one, and spoils the register.
func (a *assembler) storeNet(p place, r asm.Register) {
	a.emit(asm.HostTo(asm.BE, r, p.size()))
	a.store(p, r)
}

// copy spoils r0.
func (a *assembler) copy(to, from place) {
	for i, word := range from.words() {
		a.load(r0, word)
		a.store(to.words()[i], r0)
	}
}

// clear spoils r0.
func (a *assembler) clear(p place) {
	a.op(r0, asm.Mov, 0)
	for offset := int16(0); offset < p.length; offset += 8 {
		a.store(p.part(offset, 8), r0)
	}
}

// increment spoils r0.
func (a *assembler) increment(p place) {
	a.load(r0, p)
	a.op(r0, asm.Add, 1)
	a.store(p, r0)
}

// swap applies an atomic operation to a place, whose old value it leaves in the register.
func (a *assembler) swap(p place, op asm.AtomicOp, r asm.Register) {
	instruction := op.Mem(p.base, r, p.size(), p.offset)
	instruction.Constant = int64(op >> 8) // cilium/ebpf 0.22 leaves it out, which would make this an addition
	a.emit(instruction)
}

// pointer sets a register to the address of a place.
func (a *assembler) pointer(r asm.Register, p place) {
	a.opReg(r, asm.Mov, p.base)
	a.op(r, asm.Add, int32(p.offset))
}

// An argument puts a value in a register, for a call.
type argument func(*assembler, asm.Register)

func number[T ~int | ~int16 | ~int32](n T) argument {
	return func(a *assembler, r asm.Register) { a.op(r, asm.Mov, int32(n)) }
}

func valueOf(p place) argument { return func(a *assembler, r asm.Register) { a.load(r, p) } }

func addressOf(p place) argument { return func(a *assembler, r asm.Register) { a.pointer(r, p) } }

func register(from asm.Register) argument {
	return func(a *assembler, r asm.Register) { a.opReg(r, asm.Mov, from) }
}

func mapOf(fd int) argument {
	return func(a *assembler, r asm.Register) { a.emit(asm.LoadMapPtr(r, fd)) }
}

// call calls one of the kernel's helpers.
func (a *assembler) call(helper asm.BuiltinFunc, arguments ...argument) {
	for i, load := range arguments {
		load(a, r1+asm.Register(i))
	}
	a.emit(helper.Call())
}

func (a *assembler) exit(verdict int32) {
	a.op(r0, asm.Mov, verdict)
	a.emit(asm.Return())
}

// The rest is the arithmetic of Internet checksums (RFC 1071, RFC 1624), which is the same in either byte order.

// sum adds a place to a register. It spoils r0.
func (a *assembler) sum(r asm.Register, p place) {
	for _, word := range p.words() {
		a.opAt(r, asm.Add, word)
	}
}

// change adds to a register what turns the sum of one place into that of another. It spoils r0.
func (a *assembler) change(r asm.Register, from, to place) {
	for _, word := range from.words() {
		a.load(r0, word)
		a.emit(asm.Xor.Imm32(r0, -1))
		a.opReg(r, asm.Add, r0)
	}
	a.sum(r, to)
}

// fold adds the carries back in, which leaves 16 bits of up to 40. It spoils r0.
func (a *assembler) fold(r asm.Register) {
	for range 3 {
		a.opReg(r0, asm.Mov, r)
		a.op(r0, asm.RSh, 16)
		a.op(r, asm.And, 0xffff)
		a.opReg(r, asm.Add, r0)
	}
}
