"""What a panel asks for, as plain data. Nothing here touches Qt."""
