! petscbte table reader for Fortran 2008, over petscbte_table.c:
!
!     gcc -O2 -c petscbte_table.c && gfortran -O2 petscbte_tables.f90 host.f90 petscbte_table.o
!
!     type(petscbte_table) :: table
!     call table%load("table.dat", status)
!     wanted = [table%quantity("mobility"), table%quantity("ionization_rate")]
!     call table%evaluate(conditions, wanted, values, status)
!     call table%free()
!
! table.txt lists the axes and the quantities. Indices start at 1, and a name that the table lacks gives 0.
! The statuses are those of petscbte_table.h. Any number of threads may evaluate one table at once.
module petscbte_tables
  use, intrinsic :: iso_c_binding
  implicit none
  private
  public :: petscbte_message

  integer, parameter, public :: PETSCBTE_OK = 0, PETSCBTE_INEXACT = 1, PETSCBTE_FAILED = 2, PETSCBTE_OUTSIDE = 3, &
    PETSCBTE_BAD_ARGUMENT = 4, PETSCBTE_CANNOT_READ = 5, PETSCBTE_NOT_A_TABLE = 6, PETSCBTE_NEWER_VERSION = 7, &
    PETSCBTE_DAMAGED = 8, PETSCBTE_NO_MEMORY = 9

  type, public :: petscbte_table
    private
    type(c_ptr) :: handle = c_null_ptr
  contains
    procedure :: load, axes, quantities, axis, quantity, axis_name, axis_unit, quantity_name, quantity_unit, evaluate
    procedure :: free => release
    procedure :: range => axis_range
  end type

  abstract interface
    pure integer(c_int) function counter(table) bind(c)
      import
      type(c_ptr), value :: table
    end function
    integer(c_int) function finder(table, name) bind(c)
      import
      type(c_ptr), value :: table
      character(kind=c_char), intent(in) :: name(*)
    end function
    type(c_ptr) function namer(table, index) bind(c)
      import
      type(c_ptr), value :: table
      integer(c_int), value :: index
    end function
  end interface

  procedure(counter), bind(c, name="petscbte_table_axes") :: c_axes
  procedure(counter), bind(c, name="petscbte_table_quantities") :: c_quantities
  procedure(finder), bind(c, name="petscbte_table_axis") :: c_axis
  procedure(finder), bind(c, name="petscbte_table_quantity") :: c_quantity
  procedure(namer), bind(c, name="petscbte_table_axis_name") :: c_axis_name
  procedure(namer), bind(c, name="petscbte_table_axis_unit") :: c_axis_unit
  procedure(namer), bind(c, name="petscbte_table_quantity_name") :: c_quantity_name
  procedure(namer), bind(c, name="petscbte_table_quantity_unit") :: c_quantity_unit

  interface
    integer(c_int) function c_load(path, table) bind(c, name="petscbte_table_load")
      import
      character(kind=c_char), intent(in) :: path(*)
      type(c_ptr), intent(out) :: table
    end function
    subroutine c_free(table) bind(c, name="petscbte_table_free")
      import
      type(c_ptr), value :: table
    end subroutine
    type(c_ptr) function c_message(status) bind(c, name="petscbte_table_message")
      import
      integer(c_int), value :: status
    end function
    integer(c_int) function c_range(table, axis, low, high) bind(c, name="petscbte_table_range")
      import
      type(c_ptr), value :: table
      integer(c_int), value :: axis
      real(c_double), intent(out) :: low, high
    end function
    integer(c_int) function c_evaluate(table, cells, conditions, count, quantities, values, derivatives, errors, &
                                       statuses) bind(c, name="petscbte_table_evaluate")
      import
      type(c_ptr), value :: table, derivatives, errors, statuses
      integer(c_size_t), value :: cells
      integer(c_int), value :: count
      real(c_double), intent(in) :: conditions(*)
      integer(c_int), intent(in) :: quantities(*)
      real(c_double), intent(out) :: values(*)
    end function
    integer(c_size_t) function c_length(text) bind(c, name="strlen")
      import
      type(c_ptr), value :: text
    end function
  end interface

contains

  ! Reads and checks a file, in place of any that the table holds.
  subroutine load(table, path, status)
    class(petscbte_table), intent(inout) :: table
    character(*), intent(in) :: path
    integer, intent(out) :: status
    call table%free()
    status = c_load(trim(path)//c_null_char, table%handle)
  end subroutine

  subroutine release(table)
    class(petscbte_table), intent(inout) :: table
    call c_free(table%handle)
    table%handle = c_null_ptr
  end subroutine

  ! Evaluates the quantities `wanted` in each cell. `status` is the highest of any cell.
  subroutine evaluate(table, conditions, wanted, values, status, derivatives, errors, statuses)
    class(petscbte_table), intent(in) :: table
    real(c_double), intent(in), contiguous :: conditions(:, :)                         ! (axes, cells)
    integer, intent(in) :: wanted(:)
    real(c_double), intent(out), contiguous :: values(:, :)                            ! (wanted, cells)
    integer, intent(out) :: status
    real(c_double), intent(out), contiguous, optional, target :: derivatives(:, :, :)  ! (axes, wanted, cells)
    real(c_double), intent(out), contiguous, optional, target :: errors(:)             ! (cells)
    integer(c_int), intent(out), contiguous, optional, target :: statuses(:)           ! (cells)
    type(c_ptr) :: outputs(3)
    integer :: cells

    cells = size(conditions, 2)
    outputs = c_null_ptr
    status = PETSCBTE_BAD_ARGUMENT
    if (size(conditions, 1) /= table%axes() .or. any(shape(values) /= [size(wanted), cells])) return
    if (present(derivatives)) then
      if (any(shape(derivatives) /= [table%axes(), size(wanted), cells])) return
      if (size(derivatives) > 0) outputs(1) = c_loc(derivatives)
    end if
    if (present(errors)) then
      if (size(errors) /= cells) return
      if (cells > 0) outputs(2) = c_loc(errors)
    end if
    if (present(statuses)) then
      if (size(statuses) /= cells) return
      if (cells > 0) outputs(3) = c_loc(statuses)
    end if
    status = c_evaluate(table%handle, int(cells, c_size_t), conditions, int(size(wanted), c_int), &
                        int(wanted - 1, c_int), values, outputs(1), outputs(2), outputs(3))
  end subroutine

  subroutine axis_range(table, index, low, high, status)
    class(petscbte_table), intent(in) :: table
    integer, intent(in) :: index
    real(c_double), intent(out) :: low, high
    integer, intent(out) :: status
    status = c_range(table%handle, int(index - 1, c_int), low, high)
  end subroutine

  pure integer function axes(table)
    class(petscbte_table), intent(in) :: table
    axes = c_axes(table%handle)
  end function

  pure integer function quantities(table)
    class(petscbte_table), intent(in) :: table
    quantities = c_quantities(table%handle)
  end function

  integer function axis(table, name)
    class(petscbte_table), intent(in) :: table
    character(*), intent(in) :: name
    axis = 1 + c_axis(table%handle, trim(name)//c_null_char)
  end function

  integer function quantity(table, name)
    class(petscbte_table), intent(in) :: table
    character(*), intent(in) :: name
    quantity = 1 + c_quantity(table%handle, trim(name)//c_null_char)
  end function

  function axis_name(table, index) result(text)
    class(petscbte_table), intent(in) :: table
    integer, intent(in) :: index
    character(:), allocatable :: text
    call copy(c_axis_name(table%handle, int(index - 1, c_int)), text)
  end function

  function axis_unit(table, index) result(text)
    class(petscbte_table), intent(in) :: table
    integer, intent(in) :: index
    character(:), allocatable :: text
    call copy(c_axis_unit(table%handle, int(index - 1, c_int)), text)
  end function

  function quantity_name(table, index) result(text)
    class(petscbte_table), intent(in) :: table
    integer, intent(in) :: index
    character(:), allocatable :: text
    call copy(c_quantity_name(table%handle, int(index - 1, c_int)), text)
  end function

  function quantity_unit(table, index) result(text)
    class(petscbte_table), intent(in) :: table
    integer, intent(in) :: index
    character(:), allocatable :: text
    call copy(c_quantity_unit(table%handle, int(index - 1, c_int)), text)
  end function

  ! A sentence for any status.
  function petscbte_message(status) result(text)
    integer, intent(in) :: status
    character(:), allocatable :: text
    call copy(c_message(int(status, c_int)), text)
  end function

  ! A C string as Fortran text; empty for a null pointer.
  subroutine copy(address, text)
    type(c_ptr), intent(in) :: address
    character(:), allocatable, intent(out) :: text
    character(kind=c_char), pointer :: letters(:)
    if (c_associated(address)) then
      call c_f_pointer(address, letters, [c_length(address)])
      text = transfer(letters, repeat(" ", size(letters)))
    else
      text = ""
    end if
  end subroutine

end module
