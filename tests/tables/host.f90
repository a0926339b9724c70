! host DATA QUANTITY...: reads a count and so many cells, and prints each one's status, error, values and derivatives.
program host
  use petscbte_tables
  implicit none
  type(petscbte_table) :: table
  character(1000) :: word
  integer :: status, cells, i
  integer, allocatable :: wanted(:), statuses(:)
  double precision :: low, high
  double precision, allocatable :: conditions(:, :), values(:, :), derivatives(:, :, :), errors(:)

  call table%load("no such file", status)
  if (status /= PETSCBTE_CANNOT_READ .or. petscbte_message(status) /= "the file cannot be read") error stop 1
  call get_command_argument(1, word)
  call table%load(word, status)
  if (status /= PETSCBTE_OK) error stop 2
  call table%range(table%axis("field"), low, high, status)
  if (table%axis_name(2) /= "fractions:Q" .or. table%axis_unit(1) /= "Td" .or. nint(high) /= 100) error stop 3
  if (table%quantity("no such") /= 0 .or. table%quantity_name(table%quantities() + 1) /= "") error stop 4
  if (table%quantity_unit(table%quantity("mean_energy")) /= "eV") error stop 5

  allocate (wanted(command_argument_count() - 1))
  do i = 1, size(wanted)
    call get_command_argument(i + 1, word)
    wanted(i) = table%quantity(word)
  end do
  read (*, *) cells
  allocate (conditions(table%axes(), cells), values(size(wanted), cells), errors(cells), statuses(cells))
  allocate (derivatives(table%axes(), size(wanted), cells))
  read (*, *) conditions
  call table%evaluate(conditions, wanted, values(:, 2:), status)
  if (status /= PETSCBTE_BAD_ARGUMENT) error stop 6
  call table%evaluate(conditions, wanted, values, status, derivatives, errors, statuses)
  if (status /= maxval(statuses)) error stop 7
  do i = 1, cells
    write (*, "(i0, *(es26.17e3))") statuses(i), errors(i), values(:, i), derivatives(:, :, i)
  end do
  call table%free()
end program
